package bench

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/testkit"
)

const killAllow = 1_000_000_000

// spend makes one request, and returns how much of its quota the key has used.
func spend(client *http.Client, url, key string) (used int, err error) {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return 0, err
	}
	request.Header.Set("K", key)
	response, err := client.Do(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	remaining, err := strconv.Atoi(response.Header.Get("X-RateLimit-Remaining"))
	return killAllow - remaining, err
}

// spendUntilKilled returns when the request that brought the key to each count was sent.
func spendUntilKilled(client *http.Client, url, key string) map[int]time.Time {
	sentAt := map[int]time.Time{}
	for {
		sent := time.Now()
		used, err := spend(client, url, key)
		if err != nil {
			return sentAt
		}
		sentAt[used] = sent
		_, _ = spend(client, url, strconv.Itoa(rand.Int())) // new keys make the file grow
	}
}

func TestAKillLosesAtMostASecond(t *testing.T) {
	const kills, clients = 20, 4
	program := testkit.Build(t, "..", "./cmd/sluice")
	backend := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer backend.Close()
	spec := testkit.Project(t, "swagger.yaml", testkit.Header+fmt.Sprintf(`
x-a127-services:
  fixed: {provider: volos-quota-memory, options: {timeUnit: week, allow: %[1]d, key: {ref: request.header.k}}}
  rolling: {provider: volos-quota-memory, options: {timeUnit: hour, rollingWindow: true, allow: %[1]d, key: {ref: request.header.k}}}
paths:
  /0: {get: {x-a127-apply: {fixed: {}}}}
  /1: {get: {x-a127-apply: {rolling: {}}}}`, killAllow))
	dir := t.TempDir()
	serve := func() *testkit.Process {
		return testkit.Serve(t, exec.Command(program, "serve", spec, "--listen", "127.0.0.1:0", "--upstream", backend.URL, "--state-dir", dir))
	}
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: clients}, Timeout: testkit.Patience}
	gateway := serve()
	url := func(i int) string { return fmt.Sprint(gateway.URL, "/", i%2) }

	var worst time.Duration
	for range kills {
		var sentAt [clients]map[int]time.Time
		var load sync.WaitGroup
		for i := range clients {
			load.Go(func() { sentAt[i] = spendUntilKilled(client, url(i), strconv.Itoa(i)) })
		}
		time.Sleep(1100*time.Millisecond + rand.N(time.Second))
		killedAt := time.Now()
		testkit.Must(t, gateway.Process.Kill())
		load.Wait()

		gateway = serve()
		for i := range clients {
			used, err := spend(client, url(i), strconv.Itoa(i))
			testkit.Must(t, err)
			if len(sentAt[i]) == 0 {
				t.Fatal("no request was answered before the kill")
			}
			for count, sent := range sentAt[i] {
				if count >= used {
					worst = max(worst, killedAt.Sub(sent))
				}
			}
		}
	}
	t.Logf("the oldest request that %d kills lost was sent %v before its kill", kills, worst)
	if worst > time.Second {
		t.Error("that is more than a second")
	}
}
