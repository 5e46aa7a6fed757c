//go:build unix

package redis_test

import (
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/internal/engine/compile"
	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/services"
)

const byKey = "key: {ref: request.queryparam.k}"

type skewedClock struct {
	services.Clock
	offset time.Duration
}

func (c skewedClock) Now() time.Time { return c.Clock.Now().Add(c.offset) }

// startNodes starts gateways whose clocks are hours apart.
func startNodes(t *testing.T, count int, spec string, files ...string) (all []*Gateway) {
	for i := range count {
		clock := skewedClock{services.SystemClock(), time.Duration(i-1) * 5 * time.Hour}
		all = append(all, Start(t, Fast, Config{
			Spec:     spec,
			Files:    files,
			Options:  []gateway.Option{func(c *compile.Config) { c.Clock = clock }},
			RealTime: true,
		}))
	}
	return all
}

func startNode(t *testing.T, spec string, files ...string) *Gateway {
	return startNodes(t, 1, spec, files...)[0]
}

// awaitSharing waits until what one gateway passes, the other refuses.
func awaitSharing(t *testing.T, pair []*Gateway) {
	t.Helper()
	Eventually(t, "the gateways share", func() bool {
		for range 8 { // enough keys to reach each node of a cluster
			target := fmt.Sprint("/hello?k=", time.Now().UnixNano())
			if pair[0].Send(target).Status != 200 || pair[1].Send(target).Status != 429 {
				return false
			}
		}
		return true
	})
}

func TestThreeGatewaysShareOneLimit(t *testing.T) {
	t.Parallel()
	for spec, want := range map[string]int{
		SpikeArrestSpec("rate: 1pm, burst: 7", ""):                 7,
		SpikeArrestSpec("rate: 20pm, useEffectiveCount: true", ""): 20,
		QuotaSpec("allow: 20, timeUnit: day", "weight: 3"):         6,
		QuotaSpec("allow: 20, rollingWindow: true", ""):            20,
	} {
		server := StartRedis(t)
		all := startNodes(t, 3, OnRedis(spec, "timeout: 10s, port: "+server.Port))
		passed := 0
		var clients sync.WaitGroup
		for i := range 6 {
			clients.Go(func() {
				c := all[i%3].Dial()
				for range 500 {
					c.Write(RawRequest("/hello")).Read()
				}
			})
		}
		clients.Wait()
		for _, g := range all {
			passed += len(g.Forwarded())
		}
		if scripts := server.Scripts(); passed != want || scripts > 3000/20 {
			t.Errorf("%s: %d of 3000 passed, want %d; Redis ran %d scripts", spec, passed, want, scripts)
		}
	}
}

func TestSpacingHoldsAcrossBuffers(t *testing.T) {
	t.Parallel()
	all := startNodes(t, 3, OnRedis(SpikeArrestSpec("rate: 50ps, bufferSize: 10", ""), "timeout: 10s, port: "+StartRedis(t).Port))
	began := time.Now()
	var waiting []*Client
	for i := range 24 {
		waiting = append(waiting, all[i%3].Begin("/hello"))
	}
	for _, c := range waiting {
		Equal(t, "status", c.Read().Status, 200)
	}
	if took := time.Since(began); took < 23*20*time.Millisecond {
		t.Errorf("24 requests passed within %v", took)
	}
}

// What a release has stored, every later one must find.
func TestKeyFormat(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	const spike = "sluice:v1:spike:sa:{d428c535b8554633a3215a067dce14e3}"
	const count = "sluice:v1:quota:sa:{369e093a3f15f48a1864c3bc5e49bf8f}"
	now := time.Now().UnixMicro()
	store := "timeout: 10s, port: " + server.Port
	server.Do("SET", spike, fmt.Sprint(now, " 0.500000000 1"))
	server.Do("RPUSH", spike+":m", fmt.Sprint(now, " 2 7"))
	server.Do("SET", count, fmt.Sprint(now+60e6, " 2"))
	server.Do("RPUSH", count+":r", fmt.Sprint(now, " 2 7"))
	for spec, want := range map[string]string{
		SpikeArrestSpec("rate: 1pm", byKey):                          "429 429",
		SpikeArrestSpec("rate: 3pm, useEffectiveCount: true", byKey): "200 429",
		QuotaSpec("allow: 3", byKey):                                 "200 429",
		QuotaSpec("allow: 3, rollingWindow: true", byKey):            "200 429",
	} {
		g := startNode(t, OnRedis(spec, store))
		g.Expect(want+" 200", "/hello?k=alice", "/hello?k=alice", "/hello?k=secret")
	}
	for key := range strings.FieldsSeq(server.Do("KEYS", "*")) {
		if !strings.HasPrefix(key, "sluice:v1:") || strings.Contains(key, "secret") || key != spike && server.Do("PTTL", key) == "-1" {
			t.Errorf("the key %s is misnamed or never expires", key)
		}
	}
}

func TestOnStoreError(t *testing.T) {
	t.Parallel()
	for mode, want := range map[string]string{"local": "200 429", "allow": "200 200", "deny": "503 503"} {
		for _, spec := range []string{SpikeArrestSpec("rate: 1pm", ""), QuotaSpec("allow: 1", "")} {
			g := startNode(t, OnRedis(spec, "onStoreError: "+mode+", url: 'redis://:hidden@"+FreeAddress(t)+"'"))
			g.Expect(want, "/hello", "/hello")
			if strings.Contains(g.Log.String(), "hidden") {
				t.Error("the password is in the log")
			}
		}
	}
}

func TestRedisDiesAndReturns(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	pair := startNodes(t, 2, OnRedis(SpikeArrestSpec("rate: 1pm", byKey), "timeout: 5s, port: "+server.Port))
	pair[0].Expect("200", "/hello?k=before")
	server.Kill()
	pair[0].Expect("200 429 429", "/hello?k=during", "/hello?k=during", "/hello?k=before")
	server.Start()
	awaitSharing(t, pair)
	log := pair[0].Log.String()
	Equal(t, "log lines", fmt.Sprint(strings.Count(log, "is down"), strings.Count(log, "is back")), "1 1")
}

func TestAFrozenRedisCountsNothingLate(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	g := startNode(t, OnRedis(QuotaSpec("allow: 5, timeUnit: day", ""), "timeout: 1s, onStoreError: deny, port: "+server.Port))
	g.Expect("200", "/hello")
	Must(t, server.Process.Process.Signal(syscall.SIGSTOP))
	g.Expect("503 503 503", "/hello", "/hello", "/hello")
	failed := time.Now()
	Eventually(t, "the script's time is up on Redis's own clock, however slow its last reply was", func() bool {
		g.Expect("503", "/hello")
		return time.Since(failed) > 1100*time.Millisecond
	})
	Must(t, server.Process.Process.Signal(syscall.SIGCONT))
	var got Response
	Eventually(t, "it is back", func() bool {
		got = g.Send("/hello")
		return got.Status == 200
	})
	Equal(t, "what is left", got.Header.Get("X-RateLimit-Remaining"), "3")
}

func TestWhatPassedDuringAnOutageStillCounts(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	server.Kill()
	store := "timeout: 5s, port: " + server.Port
	counted := startNodes(t, 2, OnRedis(QuotaSpec("allow: 3, timeUnit: day", ""), store))
	buffered := startNode(t, OnRedis(SpikeArrestSpec("rate: 1pm, bufferSize: 1", ""), store))
	counted[0].Expect("200 200", "/hello", "/hello")
	buffered.Expect("200", "/hello")
	waiter := buffered.Begin("/hello")
	buffered.AwaitWaiting(1)
	counted[1].AwaitLog("is down")
	server.Start()
	for _, g := range append(counted, buffered) {
		g.AwaitLog("is back")
	}
	counted[0].Expect("200 429", "/hello", "/hello")
	counted[1].Expect("429", "/hello")
	Must(t, buffered.Reload(OnRedis(SpikeArrestSpec("rate: 2pm, bufferSize: 1", ""), store))) // makes the buffer ask Redis again
	buffered.Expect("429", "/hello")
	Must(t, buffered.Reload(OnRedis(SpikeArrestSpec("rate: 100ps, bufferSize: 1", ""), store)))
	Equal(t, "the waiter, at the new rate", waiter.Read().Status, 200)
}

func TestAHangUpReservesNothing(t *testing.T) {
	t.Parallel()
	spec := SpikeArrestSpec("rate: {ref: request.header.r}, bufferSize: 5", "")
	g := startNode(t, OnRedis(spec, "timeout: 10s, port: "+StartRedis(t).Port))
	g.Expect("200", "/hello|r: 1pm")
	leaver := g.Begin("/hello", "r: 1pm")
	g.AwaitWaiting(1)
	leaver.Close()
	g.AwaitWaiting(0)
	g.Expect("200", "/hello|r: 100ps")
}

func TestAFloodBehindAQuotaStaysOffRedis(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	g := startNode(t, `
x-a127-services:
  q: {provider: volos-quota-redis, options: {timeout: 10s, allow: 5, timeUnit: day, port: `+server.Port+`}}
  sa: {provider: volos-spikearrest-memory, options: {rate: 1pm}}
paths: {/hello: {x-a127-apply: {q: {}, sa: {}}, get: {}}}`)
	c := g.Dial()
	began := time.Now()
	for range 3000 {
		c.Write(RawRequest("/hello")).Read()
	}
	scripts := server.Scripts()
	most := 30 + int(time.Since(began)/(8*time.Millisecond))
	if scripts > most {
		t.Errorf("Redis ran %d scripts, more than %d", scripts, most)
	}
	Eventually(t, "only the one pass is counted", func() bool {
		return strings.HasSuffix(server.Do("GET", server.Do("KEYS", "sluice:v1:quota:*")), " 1")
	})
}

// The gateways' clocks stand still here, so no timer gives a refund back.
func TestHeldRefundsCostNobody(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	spec := OnRedis(QuotaSpec("allow: 10, timeUnit: day", byKey+", weight: {ref: request.header.w}"), "timeout: 10s, port: "+server.Port)
	spec = strings.Replace(spec, "get: {}", "get: {parameters: [{name: bad, in: header, type: integer}]}", 1)
	a := Start(t, Fast, Config{Spec: spec})
	b := Start(t, Fast, Config{Spec: spec})
	flood := func(key, weight string) {
		for range 20 {
			a.Expect("400", "/hello?k="+key+"|bad: x|w: "+weight)
		}
	}
	flood("here", "3")
	a.Expect("200 429", "/hello?k=here|w: 10", "/hello?k=here")
	flood("last", "6")
	b.Expect("200", "/hello?k=last|w: 10")
	flood("closing", "3")
	a.Server.Drain(t.Context())
	b.Expect("200", "/hello?k=closing|w: 10")
}

func TestALengthenedWindowOutlivesItsOldKey(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	store := "timeout: 10s, port: " + server.Port
	g := Start(t, Fast, Config{Spec: OnRedis(QuotaSpec("rollingWindow: true", ""), store)})
	g.Expect("200", "/hello")
	Must(t, g.Reload(OnRedis(QuotaSpec("rollingWindow: true, timeUnit: hour", ""), store)))
	g.Expect("429", "2s", "/hello")
	if life, _ := strconv.Atoi(server.Do("TTL", server.Do("KEYS", "sluice:v1:quota:*"))); life < 3000 {
		t.Errorf("the key lives for %d s", life)
	}
}

func TestVariablesBesideABuffer(t *testing.T) {
	t.Parallel()
	store := "timeout: 10s, port: " + StartRedis(t).Port
	const counts = `
  headers:
    Counts: "{ratelimit.sa.failed} {ratelimit.sa.allowed.count} {ratelimit.sa.used.count} {ratelimit.sa.available.count}"
`
	for i, mode := range []string{"false", "true"} {
		spec := SpikeArrestSpec("rate: 1pm, bufferSize: 1, dryRun: true, useEffectiveCount: "+mode, "") + "x-a127-upstream: " + counts
		for _, spec := range []string{spec, OnRedis(spec, fmt.Sprint(store, ", namespace: n", i))} {
			g := Start(t, Fast, Config{Spec: spec})
			var got []string
			for range 3 {
				g.Send("/hello")
				got = append(got, g.LastForwarded().Header.Get("Counts"))
			}
			Equal(t, spec, strings.Join(got, ", "), "false 1 1 0, false 1 1 0, true 1 1 0")
		}
	}
}

func TestACachesTimeoutLeavesTheLimitsAlone(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	g := startNode(t, `
x-a127-services:
  c: {provider: volos-cache-redis, options: {timeout: 500ms, port: `+server.Port+`}}
  q: {provider: volos-quota-redis, options: {timeout: 500ms, onStoreError: deny, allow: 9, port: `+server.Port+`}}
paths: {/c: {get: {x-a127-apply: [c]}}, /q: {get: {x-a127-apply: [q]}}}`)
	Eventually(t, "it is connected", func() bool { return g.Send("/q").Status == 200 })
	server.Do("CLIENT", "PAUSE", "60000", "WRITE")
	g.Expect("200", "/c")
	g.AwaitLog("for=caches")
	generation := g.Engine.Acquire()
	defer generation.Release()
	for _, s := range generation.Services {
		Equal(t, s.Name+" is down", s.Instance.(services.Reporter).Report().StoreDown, s.Name == "c")
	}
}

func TestAPatientServiceOutlastsAnothersTimeout(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	g := startNode(t, `
x-a127-services:
  hasty: {provider: volos-quota-redis, options: {timeout: 500ms, onStoreError: deny, allow: 9, port: `+server.Port+`}}
  patient: {provider: volos-quota-redis, options: {timeout: 15s, onStoreError: deny, allow: 9, port: `+server.Port+`}}
paths: {/hasty: {get: {x-a127-apply: [hasty]}}, /patient: {get: {x-a127-apply: [patient]}}}`)
	g.Expect("200", "/patient")
	Must(t, server.Process.Process.Signal(syscall.SIGSTOP))
	g.Expect("503", "/hasty")
	waiter := g.Begin("/patient")
	g.Expect("503", "/hasty")
	Must(t, server.Process.Process.Signal(syscall.SIGCONT))
	Equal(t, "status", waiter.Read().Status, 200)
}

func TestPasswordAndTLS(t *testing.T) {
	t.Parallel()
	certificate, key := Certificate(t, "redis")
	address := FreeAddress(t)
	_, port, _ := net.SplitHostPort(address)
	StartRedis(t, "requirepass p@ss", "tls-port "+port, "tls-auth-clients no",
		"tls-cert-file "+Project(t, "cert.pem", certificate), "tls-key-file "+Project(t, "key.pem", key))
	spec := SpikeArrestSpec("rate: 1pm", byKey)
	awaitSharing(t, startNodes(t, 2, OnRedis(spec, "caFile: ca.pem, url: 'rediss://:p%40ss@"+address+"/2'"), "ca.pem", certificate))
	for _, store := range []string{"caFile: ca.pem, url: 'rediss://:wrong@" + address + "'", "url: 'rediss://:p%40ss@" + address + "'"} {
		startNode(t, OnRedis(spec, "onStoreError: deny, "+store), "ca.pem", certificate).Expect("503", "/hello")
	}
}

func TestCluster(t *testing.T) {
	t.Parallel()
	servers := startCluster(t)
	store := "timeout: 5s, url: 'redis://" + servers[0].Address + "?addr=" + servers[1].Address + "'"
	for _, spec := range []string{
		SpikeArrestSpec("rate: 1pm", byKey),
		SpikeArrestSpec("rate: 1pm, useEffectiveCount: true", byKey),
		QuotaSpec("rollingWindow: true", byKey),
	} {
		pair := startNodes(t, 2, OnRedis(spec, store))
		awaitSharing(t, pair)
		awaitSharing(t, pair)
	}
	for _, server := range servers {
		if server.Do("DBSIZE") == "0" {
			t.Error("a node of the cluster holds no key")
		}
	}
}

func TestSentinelFailover(t *testing.T) {
	t.Parallel()
	master := StartRedis(t)
	replica := StartRedis(t, "replicaof 127.0.0.1 "+master.Port)
	Eventually(t, "the replica follows", func() bool { return strings.Contains(master.Do("INFO", "replication"), "state=online") })
	sentinel := StartRedis(t,
		"sentinel monitor main 127.0.0.1 "+master.Port+" 1",
		"sentinel down-after-milliseconds main 1000",
		"sentinel failover-timeout main 2000")
	pair := startNodes(t, 2, OnRedis(SpikeArrestSpec("rate: 1pm", byKey), "timeout: 5s, url: 'redis://"+sentinel.Address+"?master_set=main'"))
	awaitSharing(t, pair)
	pair[0].Expect("200", "/hello?k=before")
	Eventually(t, "the replica has every key and the sentinel knows it", func() bool {
		return replica.Do("DBSIZE") == master.Do("DBSIZE") && strings.Contains(sentinel.Do("INFO", "sentinel"), "slaves=1")
	})
	master.Kill()
	awaitSharing(t, pair)
	pair[1].Expect("429", "/hello?k=before")
}
