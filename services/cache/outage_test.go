//go:build unix

package cache_test

import (
	"syscall"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
	. "github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func TestAWriteDuringAnOutageStillDrops(t *testing.T) {
	t.Parallel()
	server := StartRedis(t)
	spec := OnRedis(cacheSpec, "timeout: 1s, port: "+server.Port)
	g := Start(t, Fast, Config{Spec: spec, Files: []string{"keys.yaml", KeyFile}, Backend: countingBackend()})
	expectAnswers(t, g, "1 1", "/a", "/a")
	Must(t, server.Process.Process.Signal(syscall.SIGSTOP))
	expectAnswers(t, g, "1", "PUT /a")
	Must(t, server.Process.Process.Signal(syscall.SIGCONT))
	g.AwaitLog("is back")
	expectAnswers(t, g, "1", "/a")
	Eventually(t, "the entry is dropped", func() bool {
		g.Clock.Advance(100 * time.Millisecond)
		return server.Do("KEYS", "sluice:v1:cache:*") == ""
	})
	expectAnswers(t, g, "1 1", "/a", "/a")
}
