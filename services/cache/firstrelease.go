package cache

import (
	"crypto/rand"
	"fmt"
	"strings"
)

// The first release did not note which origin an answer is for. What it stored in
// Redis is served as it was then, to any origin, until it expires or is dropped.

// byOrigin begins each generation whose answers are kept apart by origin.
const byOrigin = "origin:"

func newGeneration() string { return byOrigin + rand.Text() }

// firstReleaseAnswer returns nil unless the first release has stored an answer
// for the request under the primary record.
func (f *fetch) firstReleaseAnswer(primary record) *record {
	if primary.Generation == "" || strings.HasPrefix(primary.Generation, byOrigin) {
		return nil
	}
	kept := primary
	if !f.isShared(primary.Vary) {
		parts := []string{f.identity}
		for _, name := range primary.Vary {
			parts = append(parts, name, fmt.Sprintf("%q", f.request.Headers(name)))
		}
		var found bool
		kept, found = f.service.store.get(digest(primary.Generation, digest(parts...)))
		if !found {
			return nil
		}
	}
	if kept.Status == 0 || kept.Origin != "" {
		return nil
	}
	return &kept
}
