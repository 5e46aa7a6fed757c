package redis_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/services/internal/redis"
)

// Two gateways on Redis must answer as one does from memory, header for header.
// Redis is put on the virtual clock, so this test runs alone.
func TestStoresConform(t *testing.T) {
	server := StartRedis(t)
	t.Cleanup(redis.SetClock("tonumber(redis.call('GET', 'now'))"))
	const weighted = "key: {ref: request.header.k}, weight: {ref: request.header.w}"
	refunded := QuotaSpec("allow: 9, %s", weighted)
	refunded = strings.Replace(refunded, "get: {}", "get: {parameters: [{name: bad, in: header, type: integer}]}", 1)
	for i, c := range []struct {
		spec string
		step time.Duration
	}{
		{SpikeArrestSpec("rate: 6pm", weighted), time.Second},
		{SpikeArrestSpec("rate: 4pm, burst: 5", weighted), time.Second},
		{SpikeArrestSpec("rate: {ref: request.header.r}, burst: 2", weighted), time.Second},
		{SpikeArrestSpec("rate: 9pm, useEffectiveCount: true", weighted), time.Second},
		{SpikeArrestSpec("rate: {ref: request.header.r}, useEffectiveCount: {ref: request.header.m}", weighted), time.Second},
		{fmt.Sprintf(refunded, "timeUnit: minute"), 2 * time.Second},
		{fmt.Sprintf(refunded, "rollingWindow: true"), 2 * time.Second},
		{fmt.Sprintf(refunded, "timeUnit: hour, startTime: '2020-01-01 00:20:00'"), time.Minute},
		{fmt.Sprintf(refunded, "timeUnit: month, maxKeys: 9"), 12 * time.Hour},
	} {
		server.Do("SET", "now", fmt.Sprint(Epoch.UnixMicro()))
		shared := Config{Spec: OnRedis(c.spec, fmt.Sprintf("port: %s, timeout: 10s, namespace: n%d", server.Port, i))}
		gateways := []*Gateway{Start(t, Fast, Config{Spec: c.spec}), Start(t, Fast, shared), Start(t, NetHTTP, shared)}
		random := rand.New(rand.NewPCG(uint64(i), 0))
		statuses := map[int]int{}
		for n := range 120 {
			d := time.Duration(1+random.IntN(5)) * c.step
			if c.step > time.Hour && n > 40 {
				break
			}
			for _, g := range gateways {
				g.Clock.Advance(d)
			}
			server.Do("SET", "now", fmt.Sprint(gateways[0].Clock.Now().UnixMicro()))
			headers := []string{
				fmt.Sprint("k: ", random.IntN(2)),
				fmt.Sprint("w: ", 1+random.IntN(3)),
				"r: " + []string{"3pm", "6pm", "12pm"}[random.IntN(3)],
				fmt.Sprint("m: ", random.IntN(2) == 0),
				"bad: " + []string{"1", "1", "1", "x"}[random.IntN(4)],
			}
			var got [2]string
			for j, g := range []*Gateway{gateways[0], gateways[1+random.IntN(2)]} {
				response := g.Send("/hello", headers...)
				got[j] = fmt.Sprint(response.Status, response.Body, response.Header["Ratelimit-Policy"])
				if response.Status != 429 {
					got[j] += response.Header.Get("RateLimit") // a node that refuses by itself may not know the whole wait
				}
				statuses[response.Status]++
			}
			if got[0] != got[1] {
				t.Fatalf("%s\nrequest %d, %v:\nmemory %s\nRedis  %s", c.spec, n, headers, got[0], got[1])
			}
		}
		if statuses[200] == 0 || statuses[429] == 0 {
			t.Errorf("%s tried only %v", c.spec, statuses)
		}
	}
}

// The buffer runs on Redis's own clock here, with intervals long enough for
// every step to fit into one.
func TestBuffersConform(t *testing.T) {
	t.Parallel()
	for _, store := range []string{"memory", "redis", "redis that is down"} {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			spec := SpikeArrestSpec("rate: 1ps, bufferSize: 3, fairBy: {ref: request.header.who}", "") +
				"  /shortWait: {x-a127-apply: {shortWait: {}}, get: {}}\n"
			const shortWait = "  shortWait: {provider: volos-spikearrest-memory, options: {rate: 2pm, bufferSize: 5, maxWait: 45s}}\n"
			spec = strings.Replace(spec, "paths:", shortWait+"paths:", 1)
			switch store {
			case "redis":
				spec = OnRedis(spec, "timeout: 10s, port: "+StartRedis(t).Port)
			case "redis that is down":
				spec = OnRedis(spec, "url: 'redis://"+FreeAddress(t)+"'")
			}
			g := Start(t, Fast, Config{Spec: spec, RealTime: true})
			g.Expect("200", "/hello?0")
			var queue []*Client
			for i := range 3 {
				queue = append(queue, g.Begin(fmt.Sprint("/hello?a", i), "who: a"))
				g.AwaitWaiting(int64(i + 1))
			}
			g.Expect("429", "/hello?full|who: a")
			polite := g.Begin("/hello?b", "who: b")
			Equal(t, "the flood's newest", queue[2].Read().Status, 429)
			queue[0].Close()
			Equal(t, "statuses", fmt.Sprint(queue[1].Read().Status, polite.Read().Status), "200 200")
			Equal(t, "order", g.ForwardedURIs(), "/hello?0 /hello?a1 /hello?b")

			g.Expect("200", "/shortWait")
			g.Begin("/shortWait")
			g.AwaitWaiting(1)
			g.Expect("429", "/shortWait")
		})
	}
}

func TestPrioritiesConform(t *testing.T) {
	t.Parallel()
	for _, store := range []string{"memory", "redis"} {
		start := func(t *testing.T, options string) *Gateway {
			t.Helper()
			spec := SpikeArrestSpec(options+", priority: {ref: request.header.p}", "")
			if store == "redis" {
				spec = OnRedis(spec, "timeout: 10s, port: "+StartRedis(t).Port)
			}
			return Start(t, Fast, Config{Spec: spec, RealTime: true})
		}
		t.Run(store+" serves the highest first", func(t *testing.T) {
			t.Parallel()
			g := start(t, "rate: 1ps, bufferSize: 2")
			g.Expect("200", "/hello?first")
			low := g.Begin("/hello?low", "p: -1")
			plain := g.Begin("/hello?plain", "p: urgent")
			g.AwaitWaiting(2)
			g.Expect("429", "/hello?lowest|p: -2")
			high := g.Begin("/hello?high", "p: 7")
			Equal(t, "statuses", fmt.Sprint(low.Read().Status, high.Read().Status, plain.Read().Status), "429 200 200")
			Equal(t, "order", g.ForwardedURIs(), "/hello?first /hello?high /hello?plain")
		})
		t.Run(store+" does not hold a light request behind a heavy one of lower priority", func(t *testing.T) {
			t.Parallel()
			g := start(t, "rate: 3pm, useEffectiveCount: true, bufferSize: 2, weight: {ref: request.header.w}")
			g.Expect("200", "/hello?first")
			g.Begin("/hello?heavy", "w: 3")
			g.AwaitWaiting(1)
			g.Expect("200", "/hello?light|p: 1")
			Equal(t, "order", g.ForwardedURIs(), "/hello?first /hello?light")
		})
	}
}
