package socket

import (
	"io"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Go's sockets never block, so these calls skip the scheduler's bookkeeping.
// Those that take a descriptor may be made only within a callback of Conn.Raw,
// which keeps it open.

// Receive reads what has arrived. It returns 0 and nil if nothing has.
func Receive(fd uintptr, p []byte) (int, error) {
	for {
		n, _, errno := syscall.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), 0, 0, 0)
		switch {
		case errno == unix.EINTR:
		case errno == unix.EAGAIN:
			return 0, nil
		case errno != 0:
			return 0, errno
		case n == 0:
			return 0, io.EOF
		default:
			return int(n), nil
		}
	}
}

// Send writes all of p. If the socket is full, it waits for up to stall at a time.
func (c *Conn) Send(fd uintptr, p []byte, stall time.Duration) error {
	rest, err := TrySend(fd, p)
	if err != nil {
		return err
	}
	return c.SendSlowly(rest, stall)
}

// TrySend writes as much of p as the socket takes at once, and returns the rest.
func TrySend(fd uintptr, p []byte) (rest []byte, err error) {
	n, _, errno := syscall.RawSyscall6(unix.SYS_SENDTO,
		fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0)
	switch errno {
	case 0:
		return p[n:], nil
	case unix.EAGAIN, unix.EINTR:
		return p, nil
	default:
		return nil, errno
	}
}

// SendSlowly writes all of p, and waits for up to stall at a time.
func (c *Conn) SendSlowly(p []byte, stall time.Duration) error {
	for len(p) > 0 {
		if err := c.SetWriteDeadline(time.Now().Add(stall)); err != nil {
			return err
		}
		written, err := c.Write(p[:min(len(p), 32<<10)])
		if err != nil {
			return err
		}
		p = p[written:]
	}
	return nil
}

// IsQuiet says whether a connection is open, with nothing to read.
func IsQuiet(fd uintptr) bool {
	var one [1]byte
	n, err := Receive(fd, one[:])
	return n == 0 && err == nil
}
