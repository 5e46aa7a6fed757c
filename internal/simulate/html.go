package simulate

import (
	_ "embed" // for the page
	"fmt"
	"html/template"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/internal/words"
)

//go:embed report.html
var pageSource string

// pageData is what report.html shows.
type pageData struct {
	*Report
	Summary string
	Period  string
	Chart   chart
	Tables  []table
}

type chart struct {
	Bins        int
	BinWidth    string
	PeakRate    string
	OfferedPath string
	PassedPath  string
	TimeLabels  []string
}

// WriteHTML writes the report as one page that loads nothing.
func (r *Report) WriteHTML(to io.Writer) error {
	page, err := template.New("report").Parse(pageSource)
	if err != nil {
		return err
	}
	return page.Execute(to, pageData{
		Report:  r,
		Summary: r.summary(),
		Period:  r.period(),
		Chart:   newChart(&r.traffic, r.From.Location()),
		Tables:  r.tables(),
	})
}

func newChart(s *timeSeries, zone *time.Location) chart {
	label := func(fraction float64) string {
		return s.timeAt(fraction).In(zone).Format("Jan 2 15:04:05")
	}
	peak := s.peak()
	binSeconds := max(s.binWidth, time.Second).Seconds()
	return chart{
		Bins:        len(s.bins),
		BinWidth:    words.Duration(s.binWidth),
		PeakRate:    formatRate(float64(peak) / binSeconds),
		OfferedPath: areaPath(s.bins, peak, func(b bin) int64 { return b.offered }),
		PassedPath:  areaPath(s.bins, peak, func(b bin) int64 { return b.passed }),
		TimeLabels:  []string{label(0), label(0.5), label(1)},
	}
}

func formatRate(rate float64) string {
	if rate >= 100 {
		return words.Number(int64(rate + 0.5))
	}
	return strconv.FormatFloat(rate, 'g', 3, 64)
}

// areaPath returns an SVG path in a box that is len(bins) wide and 100 high.
func areaPath(bins []bin, peak int64, count func(bin) int64) string {
	var path strings.Builder
	path.WriteString("M0 100")
	for i, b := range bins {
		height := 100 * float64(count(b)) / float64(peak)
		fmt.Fprintf(&path, "V%.2fH%d", 100-height, i+1)
	}
	path.WriteString("V100Z")
	return path.String()
}
