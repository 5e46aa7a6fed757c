package server

import (
	"net"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sluice-gateway/sluice/internal/testkit"
)

func TestAcceptsAreDeferredOnlyDuringAFlood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener, err := Listen("127.0.0.1:0")
		testkit.Must(t, err)
		defer listener.Close()
		connect := func(count int, apart time.Duration) {
			for range count {
				client, err := net.Dial("tcp", listener.Addr().String())
				testkit.Must(t, err)
				client.Close()
				conn, err := listener.Accept()
				testkit.Must(t, err)
				conn.Close()
				time.Sleep(apart)
			}
		}
		connect(2*floodConnections, 10*time.Millisecond)
		testkit.Equal(t, "deferred at 100 a second", isDeferred(t, listener), false)
		connect(2*floodConnections, 0)
		testkit.Equal(t, "deferred in a flood", isDeferred(t, listener), true)
		time.Sleep(2 * floodHold)
		testkit.Equal(t, "deferred after it", isDeferred(t, listener), false)
	})
}

func isDeferred(t *testing.T, listener net.Listener) bool {
	raw, err := listener.(*deferringListener).SyscallConn()
	testkit.Must(t, err)
	var seconds int
	testkit.Must(t, raw.Control(func(fd uintptr) { seconds, err = unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT) }))
	testkit.Must(t, err)
	return seconds > 0
}
