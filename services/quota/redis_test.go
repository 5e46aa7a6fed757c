package quota_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/services"
)

func TestARequestThatUsedNothingLeavesNothingInOrBesideRedis(t *testing.T) {
	server := StartRedis(t)
	for _, rolling := range []bool{false, true} {
		options := fmt.Sprint("allow: 50, timeUnit: week, rollingWindow: ", rolling)
		spec := QuotaSpec(options, "key: {ref: request.header.k}, weight: {ref: request.header.w}")
		spec = strings.Replace(spec, "get: {}", "get: {parameters: [{name: n, in: header, type: integer}]}", 1)
		g := Start(t, Fast, Config{Spec: OnRedis(spec, "timeout: 10s, port: "+server.Port)})
		g.Expect("400 429", "/hello|k: invalid|n: x", "/hello|k: heavy|w: 51")
		var together []*Client
		for range 20 {
			together = append(together, g.Begin("/hello", "k: flood", "n: x"))
		}
		for _, client := range together {
			Equal(t, "status", client.Read().Status, 400)
		}
		g.Clock.Advance(time.Second) // for the refunds that the node holds back
		generation := g.Engine.Acquire()
		reporter := generation.Services[0].Instance.(services.Reporter)
		Equal(t, "keys on the node", reporter.Report().Keys, 0)
		generation.Release()
		server.Do("DEL", "sluice:v1:probe:{any}") // the store's own check
		Equal(t, "keys in Redis", server.Do("KEYS", "*"), "")
	}
}
