package simulate

import (
	"io"
	"slices"
)

// DefaultReorder is how many lines are held back to be put in order. Servers
// write a line when the request ends, not when it comes.
const DefaultReorder = 65_536

// Log is one access log to read.
type Log struct {
	Name string
	io.Reader
}

// ReadStats says how well the logs could be read.
type ReadStats struct {
	Skipped      int64    // lines that could not be parsed
	FirstSkipped string   // FILE:LINE
	Late         int64    // lines too far out of order to be put back
	Coarse       bool     // some timestamps were in whole seconds
	Truncated    []string // logs whose compressed data ends badly
}

// Read merges the logs, and calls offer with each request in the order of time.
// It holds at most reorder lines, or ten times that if they share one second.
func Read(logs []Log, reorder int, offer func(*Request)) (ReadStats, error) {
	var stats ReadStats
	scanners, err := openLogs(logs, &stats)
	if err != nil {
		return stats, err
	}
	buffer := reorderBuffer{limit: reorder, offer: offer, stats: &stats}
	for len(scanners) > 0 {
		i := earliest(scanners)
		buffer.add(&scanners[i].request)
		more, err := scanners[i].scan()
		if err != nil {
			return stats, err
		}
		if !more {
			scanners = slices.Delete(scanners, i, i+1)
		}
	}
	buffer.flush()
	return stats, nil
}

// openLogs returns a scanner, at its first request, for each log that has one.
func openLogs(logs []Log, stats *ReadStats) ([]*logScanner, error) {
	var scanners []*logScanner
	for _, log := range logs {
		scanner, err := newLogScanner(log, stats)
		if err != nil {
			return nil, err
		}
		more, err := scanner.scan()
		if err != nil {
			return nil, err
		}
		if more {
			scanners = append(scanners, scanner)
		}
	}
	return scanners, nil
}

// earliest returns the index of the scanner whose request came first.
func earliest(scanners []*logScanner) int {
	first := 0
	for i, scanner := range scanners {
		if scanner.request.Time.Before(scanners[first].request.Time) {
			first = i
		}
	}
	return first
}
