package services_test

import (
	"context"
	"fmt"
	"os"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/gateway/cli"
	"github.com/sluice-gateway/sluice/services"
)

// closing refuses requests from a given hour, in UTC. It is both the Service
// and the Policy, since its apply entries have no options of their own.
type closing struct{ hour int64 }

func (closing) Start(services.Host)                                     {}
func (c closing) Policy(services.Options, services.Use) services.Policy { return c }
func (c closing) Describe() string                                      { return fmt.Sprintf("closed from %d:00 UTC", c.hour) }

func (c closing) Apply(call *services.Call) services.Verdict {
	if int64(call.Now.UTC().Hour()) >= c.hour {
		return services.Verdict{Fault: &services.Fault{Name: "Closed", Status: 503, Message: "Come back tomorrow"}}
	}
	return services.Verdict{}
}

func Example() {
	provider := services.Provider{Name: "closing-time", Open: func(o services.Options) services.Service {
		return closing{hour: o.Int("hour", 22, 0, 23)}
	}}
	cli.Run(context.Background(), []string{"check", "testdata/closing.yaml"}, os.Stdout, os.Stderr, gateway.WithProvider(provider))
	// Output:
	// GET /shop -> http://127.0.0.1:8080
	//     night: closed from 20:00 UTC
	// OK: 1 operation, 0 warnings
}
