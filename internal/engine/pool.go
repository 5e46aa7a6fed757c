package engine

import (
	"io"
	"slices"
	"sync"
)

// pool holds state for as long as some generation uses it.
type pool struct {
	mu      sync.Mutex
	entries map[string]*poolEntry
}

type poolEntry struct {
	value io.Closer
	refs  int
}

// acquire returns the state under key, and opens it if there is none.
func (p *pool) acquire(key string, open func() io.Closer) io.Closer {
	p.mu.Lock()
	defer p.mu.Unlock()
	entry := p.entries[key]
	if entry == nil {
		entry = &poolEntry{value: open()}
		if p.entries == nil {
			p.entries = map[string]*poolEntry{}
		}
		p.entries[key] = entry
	}
	entry.refs++
	return entry.value
}

// release undoes one acquire for each key, the last first, and closes the state
// that nothing uses any more.
func (p *pool) release(keys []string) {
	var unused []io.Closer
	p.mu.Lock()
	for _, key := range slices.Backward(keys) {
		entry := p.entries[key]
		entry.refs--
		if entry.refs == 0 {
			delete(p.entries, key)
			unused = append(unused, entry.value)
		}
	}
	p.mu.Unlock()
	for _, value := range unused {
		_ = value.Close() // nothing uses it any more, so nothing can be done about a failure
	}
}
