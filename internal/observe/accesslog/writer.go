package accesslog

import (
	"bytes"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/internal/logs"
	"github.com/sluice-gateway/sluice/internal/pipeline"
)

const (
	// maxPending is how much may wait for a slow disk or pipe. Past it, lines are
	// dropped and counted, so that the log never holds traffic up.
	maxPending = 16 << 20

	maxReusedBuffer = 1 << 20
	batchDelay      = 5 * time.Millisecond
	openTimeout     = time.Second
	closeTimeout    = 2 * time.Second
)

// Writer is an access log. It is a pipeline.Observer.
type Writer struct {
	formatters sync.Pool

	path         string // empty for stdout
	log          *slog.Logger
	dropWarnings logs.Throttle
	dropped      atomic.Int64
	wake         chan struct{}
	done         chan struct{}

	// Only the writing goroutine uses these.
	out     io.Writer
	file    *os.File // the same as out, or nil for stdout
	midLine bool     // out ends within a line, as it does after a full disk

	mu      sync.Mutex
	pending batch
}

// batch is the work that waits for writeLoop.
type batch struct {
	data   []byte
	lines  int64
	reopen bool
	last   bool // the Writer is closed
}

// Open appends to the file at path, or writes to stdout if that is "-". It waits
// only a second for the file to open, since a FIFO does not until it has a reader.
func Open(path string, stdout io.Writer, log *slog.Logger) (*Writer, error) {
	w := &Writer{
		log:  log,
		wake: make(chan struct{}, 1),
		done: make(chan struct{}),
		out:  stdout,
	}
	if path == "-" {
		go w.writeLoop()
		return w, nil
	}
	w.path = path
	opened := make(chan error, 1)
	go func() { opened <- w.openFile() }()
	select {
	case err := <-opened:
		if err != nil {
			return nil, err
		}
		go w.writeLoop()
	case <-time.After(openTimeout):
		log.Warn("the access log has not opened yet, so its lines wait; if it is a FIFO, start its reader", "file", path)
		go w.writeOnceOpened(opened)
	}
	return w, nil
}

func (w *Writer) writeOnceOpened(opened <-chan error) {
	if err := <-opened; err != nil {
		w.out = failedOutput{err}
	}
	w.writeLoop()
}

// failedOutput stands for a file that could not be opened, until Reopen.
type failedOutput struct{ err error }

func (f failedOutput) Write([]byte) (int, error) { return 0, f.err }

// Finished implements pipeline.Observer.
func (w *Writer) Finished(x *pipeline.Exchange) {
	f, _ := w.formatters.Get().(*formatter)
	if f == nil {
		f = new(formatter)
	}
	waiting := w.enqueue(f.format(x))
	w.formatters.Put(f)
	if waiting == 1 { // the loop has been woken for any lines before it
		w.wakeWriteLoop()
	}
	if waiting == 0 {
		w.drop(1, slog.String("cause", "it cannot be written fast enough"))
	}
}

// Dropped returns the number of lines that were lost.
func (w *Writer) Dropped() int64 { return w.dropped.Load() }

// Reopen opens the file again, after it has been rotated.
func (w *Writer) Reopen() {
	w.mu.Lock()
	w.pending.reopen = w.path != ""
	w.mu.Unlock()
	w.wakeWriteLoop()
}

// Close writes what is pending, but gives up on a stuck output after two seconds.
func (w *Writer) Close() {
	w.mu.Lock()
	w.pending.last = true
	w.mu.Unlock()
	w.wakeWriteLoop()
	select {
	case <-w.done:
	case <-time.After(closeTimeout):
	}
}

// enqueue returns the number of lines that are now pending, or 0 if there is no room.
func (w *Writer) enqueue(line []byte) int64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.pending.data) > maxPending {
		return 0
	}
	w.pending.data = append(w.pending.data, line...)
	w.pending.data = append(w.pending.data, '\n')
	w.pending.lines++
	return w.pending.lines
}

func (w *Writer) drop(lines int64, cause slog.Attr) {
	lost := slog.Int64("lost", w.dropped.Add(lines))
	w.dropWarnings.Log(w.log, time.Now(), slog.LevelError, "the access log is losing lines", cause, lost)
}

func (w *Writer) wakeWriteLoop() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// writeLoop writes one buffer while requests fill the other.
func (w *Writer) writeLoop() {
	defer close(w.done)
	defer w.closeFile()
	var spare []byte
	for range w.wake {
		b := w.takePending(spare)
		w.write(b)
		if b.last {
			return
		}
		spare = b.data[:0]
		if cap(spare) > maxReusedBuffer {
			spare = nil
		}
		if b.lines > 1 { // under load, gather lines for a moment
			time.Sleep(batchDelay)
		}
	}
}

// takePending returns the pending batch, and starts the next in an empty buffer.
func (w *Writer) takePending(empty []byte) batch {
	w.mu.Lock()
	defer w.mu.Unlock()
	b := w.pending
	w.pending = batch{data: empty}
	return b
}

func (w *Writer) write(b batch) {
	if b.reopen {
		if err := w.openFile(); err != nil {
			w.log.Error("cannot open the access log again; the old file stays in use", "cause", err)
		}
	}
	if b.lines == 0 {
		return
	}
	if n, err := w.writeOnNewLine(b.data); err != nil {
		lost := bytes.Count(b.data[n:], newline)
		w.drop(int64(lost), slog.Any("cause", err))
	}
}

var newline = []byte("\n")

// writeOnNewLine first ends a line that was cut short, which would spoil the next.
func (w *Writer) writeOnNewLine(lines []byte) (int, error) {
	if w.midLine {
		if _, err := w.out.Write(newline); err != nil {
			return 0, err
		}
	}
	n, err := w.out.Write(lines)
	w.midLine = n > 0 && lines[n-1] != '\n'
	return n, err
}

// openFile switches to the file that is now at the path. A failure changes nothing.
func (w *Writer) openFile() error {
	file, err := os.OpenFile(w.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	w.closeFile()
	w.file = file
	w.out = file
	w.midLine = endsMidLine(file)
	return nil
}

// endsMidLine says whether a regular file's last line lacks its end. It says no
// for a file that may be written but not read.
func endsMidLine(file *os.File) bool {
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() || info.Size() == 0 {
		return false
	}
	reader, err := os.Open(file.Name())
	if err != nil {
		return false
	}
	defer reader.Close()
	var last [1]byte
	_, err = reader.ReadAt(last[:], info.Size()-1)
	return err == nil && last[0] != '\n'
}

func (w *Writer) closeFile() {
	if w.file != nil {
		w.file.Close()
	}
}
