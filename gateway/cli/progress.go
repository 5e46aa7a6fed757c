package cli

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"
)

// progress is a bar for the reading of logs. It shows only on a terminal.
type progress struct {
	terminal    io.Writer // nil if there is none
	done, total int64
	unknown     bool // some input has no size
	drawn       time.Time
}

func newProgress(to io.Writer) *progress {
	if file, ok := to.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode()&os.ModeCharDevice != 0 {
			return &progress{terminal: to}
		}
	}
	return &progress{}
}

// track returns a reader that moves the bar.
func (p *progress) track(from io.Reader) io.Reader {
	var size int64
	if file, ok := from.(*os.File); ok {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			size = info.Size()
		}
	}
	p.total, p.unknown = p.total+size, p.unknown || size == 0
	return tracked{from, p}
}

type tracked struct {
	io.Reader
	*progress
}

func (t tracked) Read(b []byte) (int, error) {
	n, err := t.Reader.Read(b)
	if t.done += int64(n); t.terminal != nil && time.Since(t.drawn) > 100*time.Millisecond {
		const width = 30
		t.drawn = time.Now()
		if t.unknown {
			t.say(fmt.Sprintf("%d MiB read", t.done>>20))
		} else {
			share := min(float64(t.done)/float64(t.total), 1)
			t.say(fmt.Sprintf("[%-*s] %3.0f%%", width, strings.Repeat("=", int(share*width)), share*100))
		}
	}
	return n, err
}

func (p *progress) say(text string) {
	if p.terminal != nil {
		fmt.Fprintf(p.terminal, "\r%-40s\r", text)
	}
}

func (p *progress) erase() { p.say("") }
