package accesslog_test

import (
	"testing"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	"github.com/sluice-gateway/sluice/internal/observe/accesslog"
	"github.com/sluice-gateway/sluice/internal/observe/mask"
	"github.com/sluice-gateway/sluice/internal/pipeline"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

type measuredLine struct {
	text        string
	allocations float64
}

// lineMeter is an observer that measures the making of each request's line.
type lineMeter chan measuredLine

func (m lineMeter) Finished(x *pipeline.Exchange) {
	format := accesslog.NewFormat()
	allocations := testing.AllocsPerRun(1000, func() { format(x) })
	m <- measuredLine{text: string(format(x)), allocations: allocations}
}

func TestALineAllocatesNothing(t *testing.T) {
	meter := make(lineMeter, 1)
	observe := func(c *compile.Config) {
		c.Observers = []pipeline.Observer{meter}
		c.Mask = mask.New("salt").AppendKey
	}
	spec := SpikeArrestSpec("rate: 1pm", "key: {ref: request.header.who}")
	g := Start(t, Fast, Config{Spec: spec, Options: []gateway.Option{observe}})
	for _, status := range []string{"200", "429"} {
		g.Expect(status, "/hello|Who: me")
		line := <-meter
		Contains(t, line.text, `"status":`+status, `"key":"`, `"values":{`)
		Equal(t, "allocations for a "+status, line.allocations, 0)
	}
}
