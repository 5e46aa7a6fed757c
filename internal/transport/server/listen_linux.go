package server

import (
	"context"
	"errors"
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// Listen listens on a TCP address. Connections inherit their keep-alive probes
// from the listener, which saves four system calls on each.
func Listen(address string) (net.Listener, error) {
	config := net.ListenConfig{KeepAlive: -1, Control: func(_, _ string, raw syscall.RawConn) error {
		var failed error
		err := raw.Control(func(fd uintptr) {
			failed = errors.Join(
				unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_KEEPALIVE, 1),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPIDLE, 15),
				unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_KEEPINTVL, 15),
			)
		})
		return errors.Join(err, failed)
	}}
	config.SetMultipathTCP(false) // it costs every plain connection a fallback
	listener, err := config.Listen(context.Background(), "tcp", address)
	if err != nil {
		return nil, err
	}
	return &deferringListener{TCPListener: listener.(*net.TCPListener)}, nil
}

// So many connections within floodPeriod are a flood, which is taken to last for floodHold.
const (
	floodConnections = 256
	floodPeriod      = 250 * time.Millisecond
	floodHold        = time.Second
)

// deferringListener has the kernel keep a new connection until its first bytes have
// come, or for a second, during a flood. That saves the gateway a wake-up for each. At
// other times it accepts at once, so that timeouts and a drain see every connection.
type deferringListener struct {
	*net.TCPListener
	accepted int
	since    time.Time
	floodEnd *time.Timer
}

// Accept is for one goroutine.
func (l *deferringListener) Accept() (net.Conn, error) {
	l.accepted++
	if l.accepted%floodConnections == 1 {
		if time.Since(l.since) < floodPeriod {
			l.holdFlood()
		}
		l.since = time.Now()
	}
	return l.TCPListener.Accept()
}

func (l *deferringListener) holdFlood() {
	if l.floodEnd == nil {
		l.floodEnd = time.AfterFunc(floodHold, func() { l.deferAccept(0) })
	}
	l.floodEnd.Reset(floodHold)
	l.deferAccept(1)
}

// deferAccept only saves work, so a failure needs no report.
func (l *deferringListener) deferAccept(seconds int) {
	if raw, err := l.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT, seconds) })
	}
}
