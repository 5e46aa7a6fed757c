package spikearrest_test

import (
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/engine/compile"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func TestPriorityOnAnEntry(t *testing.T) {
	const spec = `
x-a127-services:
  sa: {provider: volos-spikearrest-memory, options: {rate: 1ps, bufferSize: 1, priority: 1}}
x-a127-apply: {sa: {}}
paths:
  /browse: {get: {}}
  /pay: {get: {x-a127-apply: {sa: {priority: 2}}}}
`
	OnEachTransport(t, func(t *testing.T, transport Transport) {
		g := Start(t, transport, Config{Spec: spec})
		Equal(t, "warnings", len(compile.Load(g.SpecPath, g.Engine.Config).Problems.Warnings), 0)
		g.Expect("200", "/browse")
		ordinary := g.Begin("/browse")
		g.AwaitWaiting(1)
		urgent := g.Begin("/pay")
		Equal(t, "the ordinary request", ordinary.Read().Status, 429)
		g.AwaitWaiting(1)
		g.Clock.Advance(time.Second)
		Equal(t, "the urgent request", urgent.Read().Status, 200)
	})
}
