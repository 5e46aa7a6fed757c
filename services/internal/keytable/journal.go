package keytable

import (
	"encoding/binary"
	"errors"
	"slices"
	"unsafe"

	"github.com/dchest/siphash"

	"github.com/sluice-gateway/sluice/internal/state"
)

const (
	// bucketsPerLock bounds how long a request can wait for a shard that is being saved.
	bucketsPerLock = 32
	// compactionsPerSave spreads the work, since all shards grow at about the same pace.
	compactionsPerSave = 16

	hashSize = 8
)

var errMalformed = errors.New("a count is malformed")

// sipKey is the key of a hash that, unlike maphash, is the same in the next process.
type sipKey struct{ low, high uint64 }

func (k *sipKey) hash(key string) uint64 {
	// The bytes are only read, and a copy of a long key would allocate.
	return siphash.Hash(k.low, k.high, unsafe.Slice(unsafe.StringData(key), len(key)))
}

// changeList names a shard's buckets that may differ from the saved ones. Every
// bucket that is handed out counts as changed, so no caller has to say so.
type changeList struct {
	enabled bool
	hashes  []uint64 // with repeats
	all     bool     // the list outgrew the shard, and was given up
}

func (s *shard[V, X]) noteChange(hash uint64) {
	c := &s.changes
	switch {
	case !c.enabled || c.all:
	case len(c.hashes) > 0 && c.hashes[len(c.hashes)-1] == hash:
	case len(c.hashes) > s.values.count:
		c.all = true
	default:
		c.hashes = append(c.hashes, hash)
	}
}

// Codec turns a bucket into bytes and back. extra is nil for a bucket that has none.
type Codec[V, X any] struct {
	// Append must add at least one byte.
	Append func(b []byte, value *V, extra *X) []byte
	Decode func(b []byte) (value V, extra *X, ok bool)
}

// Journal saves and restores a Map, as a state.Table whose parts are the shards.
// A shard is saved as a snapshot and the changes since, so the cost of a save
// follows the traffic and not the number of keys.
//
// A chunk is the shard's number of buckets as a uvarint, and then records. A
// record is a big-endian hash, a uvarint length, and that many bytes from the
// Codec. A length of zero removes the bucket.
type Journal[V, X any] struct {
	m     *Map[V, X]
	codec Codec[V, X]
	saved [shards + 1]savedShard

	hashes []uint64 // reused from shard to shard
}

// savedShard is how much of the file a shard takes.
type savedShard struct{ records, bytes, snapshotBytes int }

func (s *savedShard) add(records, bytes int) {
	if s.records == 0 {
		s.snapshotBytes = bytes
	}
	s.records += records
	s.bytes += bytes
}

// mostlyStale says whether a new snapshot is worth its cost.
func (s *savedShard) mostlyStale(live int) bool {
	return s.records > 2*live || s.bytes > 2*s.snapshotBytes
}

// NewJournal starts to track the changes to a map that has not been used yet.
func NewJournal[V, X any](m *Map[V, X], secret state.Secret, codec Codec[V, X]) *Journal[V, X] {
	m.sipKey = &sipKey{
		low:  binary.LittleEndian.Uint64(secret[:8]),
		high: binary.LittleEndian.Uint64(secret[8:]),
	}
	for i := range m.shards {
		m.shards[i].changes.enabled = true
	}
	return &Journal[V, X]{m: m, codec: codec}
}

// Changes implements state.Table.
func (j *Journal[V, X]) Changes() []state.Chunk {
	var chunks []state.Chunk
	snapshots := 0
	for i := range j.m.shards {
		live, snapshot := j.listChanges(i, snapshots < compactionsPerSave)
		if !snapshot && len(j.hashes) == 0 {
			continue
		}
		chunk := j.encode(i, live)
		if snapshot {
			chunk.Snapshot = true
			j.saved[i] = savedShard{}
			snapshots++
		}
		j.saved[i].add(len(j.hashes), len(chunk.Data))
		chunks = append(chunks, chunk)
	}
	return chunks
}

// listChanges puts the buckets to save in j.hashes, and clears the shard's list.
func (j *Journal[V, X]) listChanges(index int, mayCompact bool) (live int, snapshot bool) {
	s := &j.m.shards[index]
	s.mu.Lock()
	live = s.values.count
	snapshot = s.changes.all || (mayCompact && j.saved[index].mostlyStale(live))
	if snapshot {
		j.hashes = s.values.appendHashes(j.hashes[:0])
	} else {
		j.hashes = append(j.hashes[:0], s.changes.hashes...)
	}
	if len(s.changes.hashes) == 0 {
		s.changes.hashes = nil // an idle shard gives the memory back
	}
	s.changes.hashes = s.changes.hashes[:0]
	s.changes.all = false
	s.mu.Unlock()

	if !snapshot {
		slices.Sort(j.hashes)
		j.hashes = slices.Compact(j.hashes)
	}
	return live, snapshot
}

// encode records the buckets in j.hashes as they are now. One that changes
// meanwhile is on the shard's list again.
func (j *Journal[V, X]) encode(index, live int) state.Chunk {
	chunk := state.Chunk{Part: uint16(index)}
	if len(j.hashes) == 0 {
		return chunk
	}
	const usualRecordSize = 20
	data := make([]byte, 0, len(j.hashes)*usualRecordSize)
	data = binary.AppendUvarint(data, uint64(live))
	var bucket []byte
	s := &j.m.shards[index]
	for batch := range slices.Chunk(j.hashes, bucketsPerLock) {
		s.mu.Lock()
		for _, hash := range batch {
			bucket = bucket[:0]
			if value := s.values.find(hash); value != nil {
				extra := s.extra(hash)
				bucket = j.codec.Append(bucket, value, extra)
				chunk.Expires = max(chunk.Expires, j.m.expiry(value, extra))
			}
			data = binary.BigEndian.AppendUint64(data, hash)
			data = binary.AppendUvarint(data, uint64(len(bucket)))
			data = append(data, bucket...)
		}
		s.mu.Unlock()
	}
	chunk.Data = data
	return chunk
}

// Restore implements state.Table. It restores every bucket, even past the map's
// limit. Call Configure afterwards, which has the expired ones swept.
func (j *Journal[V, X]) Restore(part uint16, data []byte) error {
	live, size := binary.Uvarint(data)
	if size <= 0 || part > shards {
		return errMalformed
	}
	s := &j.m.shards[part]
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.values.count
	expected := int(min(live, uint64(before+len(data)/hashSize)))
	s.values.reserve(expected)
	records := 0
	for rest := data[size:]; len(rest) > 0; records++ {
		hash, bucket, next, ok := cutRecord(rest)
		if !ok || !j.restoreBucket(s, hash, bucket, expected) {
			return errMalformed
		}
		rest = next
	}
	if part < shards {
		j.m.live.Add(int64(s.values.count - before))
	}
	j.saved[part].add(records, len(data))
	return nil
}

func cutRecord(data []byte) (hash uint64, bucket, rest []byte, ok bool) {
	if len(data) < hashSize {
		return 0, nil, nil, false
	}
	hash = binary.BigEndian.Uint64(data)
	length, size := binary.Uvarint(data[hashSize:])
	if hash == 0 || size <= 0 {
		return 0, nil, nil, false
	}
	rest = data[hashSize+size:]
	if length > uint64(len(rest)) {
		return 0, nil, nil, false
	}
	return hash, rest[:length], rest[length:], true
}

func (j *Journal[V, X]) restoreBucket(s *shard[V, X], hash uint64, bucket []byte, expected int) bool {
	s.values.remove(hash)
	s.extras.remove(hash)
	if len(bucket) == 0 {
		return true
	}
	value, extra, ok := j.codec.Decode(bucket)
	if !ok {
		return false
	}
	*s.values.insert(hash) = value
	if extra != nil {
		s.extras.reserve(expected)
		*s.extras.insert(hash) = extra
	}
	return true
}
