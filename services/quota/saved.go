package quota

import (
	"encoding/binary"

	"github.com/sluice-gateway/sluice/internal/state"
	"github.com/sluice-gateway/sluice/services"
	"github.com/sluice-gateway/sluice/services/internal/keytable"
	"github.com/sluice-gateway/sluice/services/internal/window"
)

// savedLimiter is a memory quota as a table of the state directory.
type savedLimiter struct {
	*memoryLimiter
	*keytable.Journal[counter, window.Log]
}

// NeedsStateDir implements state.Quota.
func (s *service) NeedsStateDir() bool { return s.redis == nil && s.span() >= int64(Day.length()) }

// keepCounts returns the counts in memory, which outlive a reload. With a state
// directory, those of the memory provider outlive a restart too.
func (s *service) keepCounts(host services.Host) *memoryLimiter {
	stateHost, ok := host.(state.Host)
	if !ok || stateHost.Store() == nil || s.redis != nil {
		return services.Keep(host, "counts", func() *memoryLimiter { return newMemoryLimiter(host.Clock()) })
	}
	table := stateHost.Store().Keep(host.Name(), func(secret state.Secret) state.Table {
		return newSavedLimiter(host.Clock(), s.period, secret)
	})
	return table.(savedLimiter).memoryLimiter
}

func newSavedLimiter(clock services.Clock, p period, secret state.Secret) savedLimiter {
	m := newMemoryLimiter(clock)
	m.period.Store(&p) // a save may come before configure
	codec := keytable.Codec[counter, window.Log]{Append: appendCount, Decode: decodeCount}
	return savedLimiter{m, keytable.NewJournal(m.keys, secret, codec)}
}

// appendCount adds a key's stored form: the window's end in 8 bytes, the weight
// used as a varint, and the log of a window that rolls.
func appendCount(b []byte, c *counter, log *window.Log) []byte {
	b = binary.BigEndian.AppendUint64(b, uint64(c.end))
	b = binary.AppendVarint(b, c.used)
	if log != nil {
		b = log.Append(b)
	}
	return b
}

func decodeCount(b []byte) (c counter, log *window.Log, ok bool) {
	const endSize = 8
	if len(b) < endSize {
		return c, nil, false
	}
	used, size := binary.Varint(b[endSize:])
	if size <= 0 {
		return c, nil, false
	}
	c = counter{end: int64(binary.BigEndian.Uint64(b)), used: used}
	rest := b[endSize+size:]
	if len(rest) == 0 {
		return c, nil, true
	}
	log, ok = window.Decode(rest)
	return c, log, ok
}
