package cli

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"
)

// progress is a bar for the reading of logs. It shows only on a terminal.
const (
	barWidth       = 30
	redrawInterval = 100 * time.Millisecond
)

// progressBar follows the reading of logs. It shows only on a terminal.
type progressBar struct {
	terminal    io.Writer // nil if there is none
	bytesRead   int64
	totalBytes  int64
	sizeUnknown bool // some input has no size
	lastDrawn   time.Time
}

func newProgressBar(to io.Writer) *progressBar {
	if !isTerminal(to) {
		return &progressBar{}
	}
	return &progressBar{terminal: to}
}

func isTerminal(w io.Writer) bool {
	file, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := file.Stat()
	return err == nil && info.Mode()&os.ModeCharDevice != 0
}

// track returns a reader that moves the bar.
func (p *progressBar) track(r io.Reader) io.Reader {
	size := fileSize(r)
	p.totalBytes += size
	if size == 0 {
		p.sizeUnknown = true
	}
	return progressReader{reader: r, bar: p}
}

// fileSize returns 0 for anything but a regular file.
func fileSize(r io.Reader) int64 {
	file, ok := r.(*os.File)
	if !ok {
		return 0
	}
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return 0
	}
	return info.Size()
}

func (p *progressBar) advance(bytes int) {
	p.bytesRead += int64(bytes)
	if p.terminal == nil || time.Since(p.lastDrawn) <= redrawInterval {
		return
	}
	p.lastDrawn = time.Now()
	if p.sizeUnknown {
		p.show(fmt.Sprintf("%d MiB read", p.bytesRead>>20))
		return
	}
	share := min(float64(p.bytesRead)/float64(p.totalBytes), 1)
	filled := strings.Repeat("=", int(share*barWidth))
	p.show(fmt.Sprintf("[%-*s] %3.0f%%", barWidth, filled, share*100))
}

// show puts text in the bar's place.
func (p *progressBar) show(text string) {
	if p.terminal != nil {
		fmt.Fprintf(p.terminal, "\r%-40s\r", text)
	}
}

func (p *progressBar) erase() { p.show("") }

type progressReader struct {
	reader io.Reader
	bar    *progressBar
}

func (r progressReader) Read(b []byte) (int, error) {
	n, err := r.reader.Read(b)
	r.bar.advance(n)
	return n, err
}
