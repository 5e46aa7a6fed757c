//go:build linux

package main

import (
	"bytes"
	"fmt"
	"time"
)

// The colours have enough contrast on both white and dark pages.
const (
	grey   = "#7a828c"
	orange = "#d9600f"
	blue   = "#2a7fe0"
)

const (
	plotLeft   = 50.0
	plotWidth  = 650.0
	plotHeight = 140.0
	gridSteps  = 4
)

// series has one value for each second of a run.
type series struct {
	offered  []float64
	answered []float64
	latency  []float64 // the median, in which a client that gave up counts and a refusal does not
}

func bySecond(calls []call) series {
	length := calls[len(calls)-1].sent/time.Second + 1
	s := series{offered: make([]float64, length), answered: make([]float64, length)}
	waits := make([][]float64, length)
	for _, c := range calls {
		second := c.sent / time.Second
		s.offered[second]++
		if c.answered {
			s.answered[second]++
		}
		if c.answered || c.latency >= patience {
			waits[second] = append(waits[second], min(c.latency, patience).Seconds())
		}
	}
	for _, wait := range waits {
		s.latency = append(s.latency, quantile(wait, 0.5))
	}
	return s
}

// plot is one panel of the picture.
type plot struct {
	svg     *bytes.Buffer
	top     float64
	seconds int
	ceiling float64
}

func (p plot) x(second float64) float64 { return plotLeft + plotWidth*second/float64(p.seconds) }
func (p plot) y(value float64) float64  { return p.top + plotHeight*(1-value/p.ceiling) }

func (p plot) text(x, y float64, anchor, content string) {
	fmt.Fprintf(p.svg, "<text x='%.0f' y='%.0f' text-anchor='%s'>%s</text>\n", x, y, anchor, content)
}

func (p plot) axes(title string) {
	p.text(plotLeft, p.top-12, "start", "<tspan font-weight='bold'>"+title+"</tspan>")
	for step := range gridSteps + 1 {
		value := p.ceiling * float64(step) / gridSteps
		fmt.Fprintf(p.svg, "<path d='M%g %gh%g' stroke='%s' opacity='.3'/>\n", plotLeft, p.y(value), plotWidth, grey)
		p.text(plotLeft-8, p.y(value)+4, "end", fmt.Sprint(value))
	}
	for second := 0; second <= p.seconds; second += 5 {
		p.text(p.x(float64(second)), p.y(0)+18, "middle", fmt.Sprintf("%d s", second))
	}
}

func (p plot) line(values []float64, style string) {
	fmt.Fprintf(p.svg, "<polyline fill='none' stroke-width='2.5' stroke-linejoin='round' %s points='", style)
	for second, value := range values {
		fmt.Fprintf(p.svg, "%.0f,%.1f ", p.x(float64(second)+0.5), p.y(value))
	}
	p.svg.WriteString("'/>\n")
}

func (p plot) legend(x float64, style, label string) {
	fmt.Fprintf(p.svg, "<path d='M%g 14h30' stroke-width='2.5' %s/>\n", x, style)
	p.text(x+38, 19, "start", label)
}

// drawSpike returns an SVG picture of the same load without and with the shield.
func drawSpike(directCalls, shieldedCalls []call) []byte {
	const (
		offeredStyle  = "stroke='" + grey + "' stroke-dasharray='2 4'"
		directStyle   = "stroke='" + orange + "' stroke-dasharray='9 3'"
		shieldedStyle = "stroke='" + blue + "'"
	)
	direct := bySecond(directCalls)
	shielded := bySecond(shieldedCalls)
	svg := bytes.NewBufferString("<svg xmlns='http://www.w3.org/2000/svg' width='720' height='450' viewBox='0 0 720 450'")
	fmt.Fprintf(svg, " font-family='sans-serif' font-size='14' fill='%s'>\n", grey)
	svg.WriteString("<title>A spike of three times a server's capacity, with and without sluice shield</title>\n")

	rates := plot{svg: svg, top: 64, seconds: len(direct.offered), ceiling: 400}
	rates.legend(plotLeft, offeredStyle, "Requests sent")
	rates.legend(plotLeft+190, directStyle, "No gateway")
	rates.legend(plotLeft+360, shieldedStyle, "With sluice shield")
	rates.axes("Requests sent, and answered in time, each second")
	rates.line(direct.offered, offeredStyle)
	rates.line(direct.answered, directStyle)
	rates.line(shielded.answered, shieldedStyle)

	waits := plot{svg: svg, top: 280, seconds: rates.seconds, ceiling: patience.Seconds()}
	waits.axes(fmt.Sprintf("Median latency in seconds, without refusals (clients give up at %g)", patience.Seconds()))
	waits.line(direct.latency, directStyle)
	waits.line(shielded.latency, shieldedStyle)
	svg.WriteString("</svg>\n")
	return svg.Bytes()
}
