//go:build unix

package redis_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
	"github.com/sluice-gateway/sluice/services/internal/redis"
)

const cachedSpec = `
x-a127-services: {c: {provider: volos-cache-memory, options: {ttl: 60000}}}
paths: {/hello: {get: {x-a127-apply: [c]}, put: {}}}`

// documentedACL returns the manual's command that makes the smallest user.
func documentedACL(t *testing.T) string {
	manual, err := os.ReadFile("../../../docs/redis.md")
	Must(t, err)
	return regexp.MustCompile("ACL SETUSER sluice .*").FindString(string(manual))
}

// startWithDocumentedACL returns a server, and the options for the manual's user on it.
func startWithDocumentedACL(t *testing.T) (server *Redis, store string) {
	server = StartRedis(t)
	server.Do(strings.Fields(documentedACL(t))...)
	return server, "timeout: 10s, url: 'redis://sluice:PASSWORD@" + server.Address + "'"
}

func TestTheDocumentedACLSuffices(t *testing.T) {
	t.Parallel()
	server, store := startWithDocumentedACL(t)
	store += ", onStoreError: deny"
	for i, spec := range []string{
		SpikeArrestSpec("rate: 1pm", ""),
		SpikeArrestSpec("rate: 1pm, useEffectiveCount: true", ""),
		QuotaSpec("allow: 1", ""),
		QuotaSpec("allow: 1, rollingWindow: true", ""),
	} {
		spec = strings.Replace(spec, "get: {}", "get: {parameters: [{name: bad, in: header, type: integer}]}", 1)
		g := startNode(t, OnRedis(spec, fmt.Sprint(store, ", namespace: n", i)))
		if strings.Contains(spec, "quota") {
			g.Expect("400", "/hello|bad: x") // a refund
		}
		g.Expect("200 429", "/hello", "/hello")
	}
	g := startNode(t, OnRedis(cachedSpec, strings.TrimSuffix(store, ", onStoreError: deny")))
	Eventually(t, "the cache hits", func() bool { return g.Send("/hello").Header.Get("X-Cache") == "HIT" })
	g.Expect("200", "PUT /hello")
	Equal(t, "cached after the write", server.Do("KEYS", "sluice:v1:cache:*"), "")
	Equal(t, "the log blames the ACL", strings.Contains(g.Log.String(), "ACL lacks"), false)
}

func TestTheLogNamesWhatTheACLLacks(t *testing.T) {
	t.Parallel()
	for command, want := range map[string]string{"time": "lacks TIME;", "rpush": "lacks RPUSH;", "evalsha": "'evalsha'"} {
		server, store := startWithDocumentedACL(t)
		server.Do("ACL", "SETUSER", "sluice", "-"+command)
		g := startNode(t, OnRedis(QuotaSpec("rollingWindow: true", ""), store+", onStoreError: deny"))
		g.Expect("503", "/hello")
		g.AwaitLog(want)
	}
}

// Redis is put on the virtual clock, so this test runs alone.
func TestAClockThatStepsBackClosesNoSpikeArrest(t *testing.T) {
	server := StartRedis(t)
	t.Cleanup(redis.SetClock("tonumber(redis.call('GET', 'now'))"))
	for _, sliding := range []bool{false, true} {
		spec := SpikeArrestSpec(fmt.Sprint("rate: 1ps, useEffectiveCount: ", sliding), "")
		server.Do("SET", "now", fmt.Sprint(Epoch.UnixMicro()))
		g := Start(t, Fast, Config{Spec: OnRedis(spec, "timeout: 10s, port: "+server.Port)})
		g.Expect("200", "/hello")
		for key := range strings.FieldsSeq(server.Do("KEYS", "sluice:v1:spike:*")) {
			server.Do("PERSIST", key) // keys expire by the real clock
		}
		server.Do("SET", "now", fmt.Sprint(Epoch.Add(-30*time.Second).UnixMicro()))
		g.Expect("429", "1s", "/hello")
		server.Do("SET", "now", fmt.Sprint(Epoch.Add(-29*time.Second).UnixMicro()))
		g.Expect("200 429", "1s", "/hello", "/hello")
	}
}

func TestAFullRedisStillServesHits(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	spec := OnRedis(cachedSpec, "timeout: 10s, port: "+server.Port)
	g := startNode(t, spec)
	Eventually(t, "the cache hits", func() bool { return g.Send("/hello").Header.Get("X-Cache") == "HIT" })
	server.Do("CONFIG", "SET", "maxmemory", "1")
	g.Expect("200", "/hello?new")
	g.AwaitLog("is full")
	for _, node := range []*Gateway{g, startNode(t, spec)} {
		ExpectHeader(t, node.Send("/hello").Header, "X-Cache", "HIT")
	}
	g.Expect("200", "PUT /hello")
	ExpectHeader(t, g.Send("/hello").Header, "X-Cache", "MISS")
}

// startProxy relays to a server, but answers HELLO and CLUSTER with the refusal and hangs up.
func startProxy(t *testing.T, server *Redis, refusal string) (address string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	t.Cleanup(func() { listener.Close() })
	relay := func(client net.Conn) {
		defer client.Close()
		upstream, err := net.Dial("tcp", server.Address)
		if err != nil {
			return
		}
		defer upstream.Close()
		go func() { _, _ = io.Copy(client, upstream) }()
		buffer := make([]byte, 64<<10)
		for {
			n, err := client.Read(buffer)
			if err != nil || bytes.Contains(buffer[:n], []byte("HELLO")) || bytes.Contains(buffer[:n], []byte("CLUSTER")) {
				_, _ = io.WriteString(client, strings.Repeat(refusal, bytes.Count(buffer[:n], []byte("*"))))
				return
			}
			_, _ = upstream.Write(buffer[:n]) // the test sees a failure as a 503
		}
	}
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go relay(client)
		}
	}()
	return listener.Addr().String()
}

func TestAProxyThatRefusesHello(t *testing.T) {
	t.Parallel()
	open := StartRedis(t)
	guarded := StartRedis(t, "requirepass secret")
	for _, refusal := range []string{"-ERR unsupported command\r\n", ""} {
		for _, query := range []string{"", "/1?protocol=2"} {
			for _, address := range []string{startProxy(t, open, refusal), ":secret@" + startProxy(t, guarded, refusal)} {
				store := "timeout: 10s, onStoreError: deny, url: 'redis://" + address + query + "'"
				target := fmt.Sprint("/hello?k=", len(refusal))
				g := startNode(t, OnRedis(QuotaSpec("allow: 1", byKey), store))
				g.Expect("200 429", target, target)
			}
		}
	}
}
