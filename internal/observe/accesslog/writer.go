package accesslog

import (
	"encoding/json"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/internal/logs"
	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// maxPending is how much may wait for a slow disk or pipe. Past it, lines are
// dropped and counted, so that the log never holds traffic up.
const maxPending = 16 << 20

// Writer is an access log. It is a pipeline.Observer.
type Writer struct {
	path    string // empty for a writer that is not a file
	log     *slog.Logger
	lines   logs.Throttle
	dropped atomic.Int64
	wake    chan struct{}
	done    chan struct{}

	mu      sync.Mutex
	pending []byte
	count   int64 // of the lines in pending
	reopen  bool
	closed  bool
}

// Open appends to the file at path, or writes to stdout if that is "-".
func Open(path string, stdout io.Writer, log *slog.Logger) (*Writer, error) {
	w, out := &Writer{log: log, wake: make(chan struct{}, 1), done: make(chan struct{})}, stdout
	if path != "-" {
		file, err := openFile(path)
		if err != nil {
			return nil, err
		}
		w.path, out = path, file
	}
	go w.run(out)
	return w, nil
}

func openFile(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
}

// Finished implements pipeline.Observer.
func (w *Writer) Finished(x *pipeline.Exchange) {
	line, err := json.Marshal(newEntry(x))
	w.mu.Lock()
	full := len(w.pending) > maxPending
	if err == nil && !full {
		w.pending, w.count = append(append(w.pending, line...), '\n'), w.count+1
	}
	w.mu.Unlock()
	if w.nudge(); err != nil || full {
		w.drop(1, slog.String("cause", "it cannot be written fast enough"))
	}
}

func (w *Writer) drop(lines int64, cause slog.Attr) {
	w.lines.Log(w.log, time.Now(), slog.LevelError, "the access log is losing lines", cause, slog.Int64("lost", w.dropped.Add(lines)))
}

func (w *Writer) nudge() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// Dropped returns the number of lines that were lost.
func (w *Writer) Dropped() int64 { return w.dropped.Load() }

// Reopen opens the file again, after it has been rotated.
func (w *Writer) Reopen() {
	w.mu.Lock()
	w.reopen = w.path != ""
	w.mu.Unlock()
	w.nudge()
}

// Close writes what is pending, but gives up on a stuck output after two seconds.
func (w *Writer) Close() {
	w.mu.Lock()
	w.closed = true
	w.mu.Unlock()
	w.nudge()
	select {
	case <-w.done:
	case <-time.After(2 * time.Second):
	}
}

func (w *Writer) run(out io.Writer) {
	defer close(w.done)
	closeFile := func() {
		if w.path != "" {
			out.(*os.File).Close()
		}
	}
	defer closeFile()
	var batch []byte
	for range w.wake {
		w.mu.Lock()
		batch, w.pending = w.pending, batch[:0]
		count, reopen, closed := w.count, w.reopen, w.closed
		w.count, w.reopen = 0, false
		w.mu.Unlock()
		if reopen {
			if file, err := openFile(w.path); err != nil {
				w.log.Error("cannot open the access log again; the old file stays in use", "cause", err)
			} else {
				closeFile()
				out = file
			}
		}
		if _, err := out.Write(batch); err != nil && count > 0 {
			w.drop(count, slog.Any("cause", err))
		}
		if closed {
			return
		}
		if cap(batch) > 1<<20 {
			batch = nil
		}
		if count > 1 { // under load, gather lines for a moment
			time.Sleep(5 * time.Millisecond)
		}
	}
}
