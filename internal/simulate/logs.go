package simulate

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/transform"

	"github.com/sluice-gateway/sluice/internal/observe/accesslog"
	"github.com/sluice-gateway/sluice/internal/source/text"
)

const (
	// DefaultReorder is how many lines are held back to be put in order. Servers
	// write a line when the request ends, not when it comes.
	DefaultReorder = 65_536

	maxLine = 256 << 10
)

// Log is one access log to read.
type Log struct {
	Name string
	io.Reader
}

// Reading is what became of the logs' lines.
type Reading struct {
	Skipped      int64  // could not be read
	FirstSkipped string // FILE:LINE
	Late         int64  // too far out of order to be put back
	Coarse       bool   // some had whole-second stamps
	Cut          []string
}

// source is a log with its next request.
type source struct {
	name   string
	lines  *bufio.Reader
	parser accesslog.Parser
	number int
	ending byte
	next   accesslog.Request
}

func newSource(log Log) (*source, error) {
	lines := bufio.NewReaderSize(log, maxLine)
	if start, _ := lines.Peek(2); bytes.Equal(start, []byte{0x1f, 0x8b}) {
		unzipped, err := gzip.NewReader(lines)
		if err != nil {
			return nil, fmt.Errorf("%s: %w; unpack it first", log.Name, err)
		}
		lines = bufio.NewReaderSize(unzipped, maxLine)
	}
	if start, _ := lines.Peek(4); text.DetectUnicode(start) != nil {
		lines = bufio.NewReaderSize(transform.NewReader(lines, text.DetectUnicode(start).NewDecoder()), maxLine)
	}
	ending := byte('\n')
	if start, _ := lines.Peek(4 << 10); bytes.Count(start, []byte("\r")) > 1 && bytes.IndexByte(start, '\n') < 0 {
		ending = '\r'
	}
	return &source{name: log.Name, lines: lines, ending: ending}, nil
}

// advance reads the next request, and returns false at the end.
func (s *source) advance(reading *Reading) (bool, error) {
	for {
		data, err := s.lines.ReadSlice(s.ending)
		long := errors.Is(err, bufio.ErrBufferFull)
		for errors.Is(err, bufio.ErrBufferFull) {
			_, err = s.lines.ReadSlice(s.ending)
		}
		s.number++
		if line := strings.TrimSpace(string(data)); line != "" || long {
			if !long && s.parser.Parse(line, &s.next) {
				return true, nil
			}
			if reading.Skipped++; reading.Skipped == 1 {
				reading.FirstSkipped = fmt.Sprintf("%s:%d", s.name, s.number)
			}
		}
		switch {
		case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, gzip.ErrHeader):
			reading.Cut = append(reading.Cut, s.name)
			return false, nil
		case errors.Is(err, io.EOF):
			return false, nil
		case err != nil:
			return false, fmt.Errorf("%s:%d: %w", s.name, s.number, text.Cause(err))
		}
	}
}

// Read merges the logs, and calls offer with each request in the order of time.
// It holds at most reorder lines, or ten times that if they share one second.
func Read(logs []Log, reorder int, offer func(*Request)) (Reading, error) {
	var reading Reading
	var sources []*source
	for _, log := range logs {
		s, err := newSource(log)
		more := false
		if err == nil {
			more, err = s.advance(&reading)
		}
		if err != nil {
			return reading, err
		} else if more {
			sources = append(sources, s)
		}
	}
	order := sorter{offer: offer, reading: &reading}
	for len(sources) > 0 {
		first := 0
		for i, s := range sources {
			if s.next.Time.Before(sources[first].next.Time) {
				first = i
			}
		}
		order.add(&sources[first].next)
		for order.held > reorder && len(order.seconds) > 1 || order.held > 10*reorder {
			order.release()
		}
		if more, err := sources[first].advance(&reading); err != nil {
			return reading, err
		} else if !more {
			sources = slices.Delete(sources, first, first+1)
		}
	}
	for order.held > 0 {
		order.release()
	}
	return reading, nil
}

// sorter holds requests back, by the second that they came in.
type sorter struct {
	offer   func(*Request)
	reading *Reading
	seconds []second // the earliest first
	held    int
	spare   []accesslog.Request
	last    time.Time
	request Request
}

type second struct {
	unix     int64
	requests []accesslog.Request
}

func (s *sorter) add(r *accesslog.Request) {
	unix, i := r.Time.Unix(), len(s.seconds)-1
	if i < 0 || s.seconds[i].unix != unix {
		var found bool
		if i, found = slices.BinarySearchFunc(s.seconds, unix, func(s second, unix int64) int { return cmp.Compare(s.unix, unix) }); !found {
			s.seconds, s.spare = slices.Insert(s.seconds, i, second{unix, s.spare}), nil
		}
	}
	s.seconds[i].requests = append(s.seconds[i].requests, *r)
	s.held++
}

// release offers the earliest second's requests. Those whose stamp says no
// more than the second are spread evenly over it.
func (s *sorter) release() {
	requests := s.seconds[0].requests
	s.seconds[0], s.seconds, s.held = second{}, s.seconds[1:], s.held-len(requests)
	coarse := 0
	for i := range requests {
		if requests[i].Coarse {
			coarse++
		}
	}
	for i, spread := 0, 0; spread < coarse; i++ {
		if requests[i].Coarse {
			requests[i].Time = requests[i].Time.Add(time.Duration(spread) * time.Second / time.Duration(coarse))
			spread++
		}
	}
	byTime := func(a, b accesslog.Request) int { return a.Time.Compare(b.Time) }
	if s.reading.Coarse = s.reading.Coarse || coarse > 0; coarse < len(requests) && !slices.IsSortedFunc(requests, byTime) {
		slices.SortStableFunc(requests, byTime)
	}
	for i := range requests {
		if s.request.Request = requests[i]; s.request.Time.Before(s.last) {
			s.request.Time = s.last
			s.reading.Late++
		}
		s.last = s.request.Time
		s.offer(&s.request)
	}
	if clear(requests); cap(requests) <= 4*len(requests) { // one busy second must not make every later one large
		s.spare = requests[:0]
	}
}
