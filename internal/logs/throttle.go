// Package logs keeps a flood of requests from becoming a flood of log lines,
// and a log that is stuck from holding anything up.
package logs

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const linesEachSecond = 10

// Throttle lets ten lines through in each second. The first line after a gap
// says how many were left out. The zero value is ready for use.
type Throttle struct {
	mu      sync.Mutex
	second  int64
	lines   int
	dropped int
}

// Log writes a line unless there have been too many.
func (t *Throttle) Log(log *slog.Logger, now time.Time, level slog.Level, message string, attrs ...slog.Attr) {
	t.mu.Lock()
	if now.Unix() != t.second {
		t.second = now.Unix()
		t.lines = 0
	}
	t.lines++
	if t.lines > linesEachSecond {
		t.dropped++
		t.mu.Unlock()
		return
	}
	dropped := t.dropped
	t.dropped = 0
	t.mu.Unlock()
	line := append(make([]slog.Attr, 0, len(attrs)+1), attrs...)
	if dropped > 0 {
		line = append(line, slog.Int("lines_left_out", dropped))
	}
	log.LogAttrs(context.Background(), level, message, line...)
}
