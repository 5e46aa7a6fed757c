package simulate

import (
	_ "embed" // for the page
	"fmt"
	"html/template"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/words"
)

const maxBins = 400

// series counts traffic over time. Its bins double in width as the log goes on.
type series struct {
	start time.Time
	width time.Duration
	bins  []bin
}

type bin struct{ offered, passed int64 }

func (s *series) add(arrived time.Time, waited time.Duration, outcome pipeline.Outcome) {
	if s.width == 0 {
		s.start, s.width = arrived.Truncate(time.Second), time.Second
	}
	s.at(arrived).offered++
	if outcome == pipeline.Passed || outcome == pipeline.Delayed {
		s.at(arrived.Add(waited)).passed++
	}
}

func (s *series) at(t time.Time) *bin {
	since := max(t.Sub(s.start), 0)
	for ; since/s.width >= maxBins; s.width *= 2 {
		merged := make([]bin, (len(s.bins)+1)/2)
		for i, b := range s.bins {
			merged[i/2].offered += b.offered
			merged[i/2].passed += b.passed
		}
		s.bins = merged
	}
	for int(since/s.width) >= len(s.bins) {
		s.bins = append(s.bins, bin{})
	}
	return &s.bins[since/s.width]
}

// area returns an SVG path in a box that is len(bins) wide and 100 high.
func (s *series) area(peak int64, of func(bin) int64) string {
	var path strings.Builder
	path.WriteString("M0 100")
	for i, b := range s.bins {
		fmt.Fprintf(&path, "V%.2fH%d", 100-100*float64(of(b))/float64(peak), i+1)
	}
	return path.String() + "V100Z"
}

//go:embed report.html
var pageSource string

// WriteHTML writes the report as one page that loads nothing.
func (r *Report) WriteHTML(to io.Writer) error {
	page, err := template.New("report").Parse(pageSource)
	if err != nil {
		return err
	}
	s, peak := &r.series, int64(1)
	for _, b := range s.bins {
		peak = max(peak, b.offered, b.passed)
	}
	at := func(share float64) string {
		return s.start.Add(time.Duration(share * float64(len(s.bins)) * float64(s.width))).In(r.From.Location()).Format("Jan 2 15:04:05")
	}
	rate := float64(peak) / max(s.width, time.Second).Seconds()
	peakText := strconv.FormatFloat(rate, 'g', 3, 64)
	if rate >= 100 {
		peakText = words.Number(int64(rate + 0.5))
	}
	return page.Execute(to, struct {
		*Report
		Summary, Span, Offered, Through, Peak, Step string
		Bins                                        int
		Times                                       []string
		Tables                                      []table
	}{
		r, r.summary(), r.From.Format(stamp) + " to " + r.To.Format(stamp),
		s.area(peak, func(b bin) int64 { return b.offered }), s.area(peak, func(b bin) int64 { return b.passed }),
		peakText, words.Duration(s.width), len(s.bins), []string{at(0), at(0.5), at(1)}, r.tables(),
	})
}
