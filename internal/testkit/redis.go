package testkit

import (
	"context"
	"net"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/valkey-io/valkey-go"
)

// Redis is a real server on loopback, which ends with the test.
type Redis struct {
	Address string
	Port    string
	Process *exec.Cmd

	t    testing.TB
	args []string
}

// StartRedis starts a server with the given lines of configuration.
func StartRedis(t testing.TB, config ...string) *Redis {
	t.Helper()
	r := &Redis{t: t, Address: FreeAddress(t)}
	_, r.Port, _ = net.SplitHostPort(r.Address)
	file := Project(t, "redis.conf", "bind 127.0.0.1\nport "+r.Port+"\n"+strings.Join(config, "\n")+"\n")
	r.args = []string{Need(t, "redis-server", "valkey-server"), file, "--dir", filepath.Dir(file)}
	if len(config) > 0 && strings.HasPrefix(config[0], "sentinel") {
		r.args = append(r.args, "--sentinel")
	} else {
		r.args = append(r.args, "--save", "", "--repl-diskless-sync-delay", "0")
	}
	r.Start()
	t.Cleanup(r.Kill)
	return r
}

// Start starts the server again, empty, after Kill.
func (r *Redis) Start() {
	r.t.Helper()
	r.Process = exec.Command(r.args[0], r.args[1:]...)
	Must(r.t, r.Process.Start())
	Eventually(r.t, "Redis listens", func() bool {
		conn, err := net.Dial("tcp", r.Address)
		return err == nil && conn.Close() == nil
	})
}

// Kill ends the server at once.
func (r *Redis) Kill() {
	_ = r.Process.Process.Kill() // it may have been killed before
	_ = r.Process.Wait()
}

// Client returns a connection to this one server.
func (r *Redis) Client() valkey.Client {
	r.t.Helper()
	client, err := valkey.NewClient(valkey.ClientOption{
		InitAddress:       []string{r.Address},
		ForceSingleClient: true,
		DisableCache:      true,
	})
	Must(r.t, err)
	return client
}

// Do runs one command, and returns its reply as text.
func (r *Redis) Do(command ...string) string {
	r.t.Helper()
	client := r.Client()
	defer client.Close()
	built := client.B().Arbitrary(command[0]).Args(command[1:]...).Build()
	reply, err := client.Do(context.Background(), built).ToMessage()
	if err != nil && !valkey.IsValkeyNil(err) {
		r.t.Fatalf("%v: %v", command, err)
	}
	return replyText(reply)
}

func replyText(reply valkey.ValkeyMessage) string {
	if reply.IsInt64() {
		n, _ := reply.ToInt64()
		return strconv.FormatInt(n, 10)
	}
	if !reply.IsArray() {
		plain, _ := reply.ToString() // "" for nil
		return plain
	}
	items, _ := reply.ToArray()
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = replyText(item)
	}
	return strings.Join(texts, " ")
}

// Scripts returns how many scripts the server has been sent.
func (r *Redis) Scripts() (count int) {
	for line := range strings.Lines(r.Do("INFO", "commandstats")) {
		if calls, ok := strings.CutPrefix(line, "cmdstat_evalsha:calls="); ok {
			count, _ = strconv.Atoi(strings.Split(calls, ",")[0])
		}
	}
	return count
}
