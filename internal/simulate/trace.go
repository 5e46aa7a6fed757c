package simulate

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/maphash"
	"io"
	"os"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
	"github.com/sluice-gateway/sluice/services/spikearrest"
)

// trace records the requests that reached one policy. It is in a scratch file,
// so that memory does not grow with the log.
type trace struct {
	file   *os.File
	writer *bufio.Writer
	seed   maphash.Seed
	count  int64
	err    error // of writing or replaying; once set, replays count nothing
}

// A record is three 64-bit fields, at these offsets.
const (
	timeOffset   = 0  // Unix nanoseconds
	keyOffset    = 8  // the key's hash
	weightOffset = 16 // negated if the weight came from the request
	recordSize   = 24
)

const traceBufferSize = 64 << 10

func newTrace() (*trace, error) {
	file, err := os.CreateTemp("", "sluice-simulate")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // where that works on an open file, an interrupted run leaves nothing
	return &trace{
		file:   file,
		writer: bufio.NewWriterSize(file, traceBufferSize),
		seed:   maphash.MakeSeed(),
	}, nil
}

func (t *trace) close() {
	t.file.Close()
	_ = os.Remove(t.file.Name()) // it may be gone already
}

func (t *trace) add(r *pipeline.Result) {
	weight := r.Weight
	if r.Step.Weight != nil {
		weight = -weight
	}
	record := t.writer.AvailableBuffer()
	record = binary.LittleEndian.AppendUint64(record, uint64(r.At.UnixNano()))
	record = binary.LittleEndian.AppendUint64(record, maphash.String(t.seed, r.Key))
	record = binary.LittleEndian.AppendUint64(record, uint64(weight))
	_, _ = t.writer.Write(record) // Flush reports a failure
	t.count++
}

// countRefusals replays the trace to a limiter. It stops once it is past the budget.
func (t *trace) countRefusals(config spikearrest.Config, budget int64) int64 {
	clock := vclock.New(time.Unix(0, 0))
	config.Clock = clock
	limiter, err := spikearrest.New(config)
	t.err = errors.Join(t.err, err, t.writer.Flush())
	if t.err != nil {
		return 0
	}
	defer limiter.Close()

	records := io.NewSectionReader(t.file, 0, t.count*recordSize)
	reader := bufio.NewReaderSize(records, traceBufferSize)
	var record [recordSize]byte
	var refused int64
	for range t.count {
		_, t.err = io.ReadFull(reader, record[:])
		if t.err != nil {
			break
		}
		nanoseconds := int64(binary.LittleEndian.Uint64(record[timeOffset:]))
		weight := int64(binary.LittleEndian.Uint64(record[weightOffset:]))
		request := spikearrest.Request{
			Key:    string(record[keyOffset:weightOffset]),
			Weight: max(weight, -weight),
		}
		clock.AdvanceTo(time.Unix(0, nanoseconds))
		// The gateway refuses a request whose own weight is more than the rate allows.
		tooHeavy := weight < 0 && request.Weight > config.Rate.Allow
		if tooHeavy || !limiter.Allow(request).Allowed {
			refused++
		}
		if refused > budget {
			break
		}
	}
	return refused
}
