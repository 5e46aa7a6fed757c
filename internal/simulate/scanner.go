package simulate

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/text/transform"

	"github.com/sluice-gateway/sluice/internal/observe/accesslog"
	"github.com/sluice-gateway/sluice/internal/source/text"
)

const (
	maxLine   = 256 << 10
	gzipMagic = "\x1f\x8b"
)

// logScanner reads one log, a request at a time.
type logScanner struct {
	request accesslog.Request // the result of the last scan

	name       string
	reader     *bufio.Reader
	lineEnding byte
	lineNumber int
	parser     accesslog.Parser
	stats      *ReadStats
}

// newLogScanner detects the log's compression, encoding and line ending.
func newLogScanner(log Log, stats *ReadStats) (*logScanner, error) {
	reader := bufio.NewReaderSize(log, maxLine)
	if string(peek(reader, len(gzipMagic))) == gzipMagic {
		unzipped, err := gzip.NewReader(reader)
		if err != nil {
			return nil, fmt.Errorf("%s: %w; unpack it first", log.Name, err)
		}
		reader = bufio.NewReaderSize(unzipped, maxLine)
	}
	if encoding := text.DetectUnicode(peek(reader, 4)); encoding != nil {
		decoded := transform.NewReader(reader, encoding.NewDecoder())
		reader = bufio.NewReaderSize(decoded, maxLine)
	}
	lineEnding := detectLineEnding(peek(reader, 4<<10))
	return &logScanner{name: log.Name, reader: reader, lineEnding: lineEnding, stats: stats}, nil
}

func peek(reader *bufio.Reader, n int) []byte {
	start, _ := reader.Peek(n) // a short log gives what it has
	return start
}

func detectLineEnding(start []byte) byte {
	if bytes.Count(start, []byte("\r")) > 1 && bytes.IndexByte(start, '\n') < 0 {
		return '\r'
	}
	return '\n'
}

// scan reads the next request, and returns false at the end of the log.
func (s *logScanner) scan() (bool, error) {
	for {
		line, tooLong, err := s.readLine()
		parsed := line != "" && s.parser.Parse(line, &s.request)
		if parsed && !s.request.Rejected {
			return true, nil
		}
		if !parsed && (line != "" || tooLong) {
			s.countSkipped()
		}
		switch {
		case errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, gzip.ErrHeader):
			s.stats.Truncated = append(s.stats.Truncated, s.name)
			return false, nil
		case errors.Is(err, io.EOF):
			return false, nil
		case err != nil:
			return false, fmt.Errorf("%s:%d: %w", s.name, s.lineNumber, text.Cause(err))
		}
	}
}

// readLine returns the next line, trimmed. It discards one longer than maxLine.
func (s *logScanner) readLine() (line string, tooLong bool, err error) {
	s.lineNumber++
	data, err := s.reader.ReadSlice(s.lineEnding)
	if !errors.Is(err, bufio.ErrBufferFull) {
		return strings.TrimSpace(string(data)), false, err
	}
	for errors.Is(err, bufio.ErrBufferFull) {
		_, err = s.reader.ReadSlice(s.lineEnding)
	}
	return "", true, err
}

func (s *logScanner) countSkipped() {
	if s.stats.Skipped == 0 {
		s.stats.FirstSkipped = fmt.Sprintf("%s:%d", s.name, s.lineNumber)
	}
	s.stats.Skipped++
}
