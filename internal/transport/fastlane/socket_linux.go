package fastlane

import (
	"io"
	"net"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// The sockets never block, so these calls skip the scheduler's bookkeeping.
// They may be made only within a syscall.RawConn callback, which keeps the
// descriptor open.

// receive reads what has arrived. It returns 0 and nil if nothing has.
func receive(fd uintptr, p []byte) (int, error) {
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

// send writes all of p. If the socket is full, it waits for up to stall at a time.
func send(fd uintptr, conn *net.TCPConn, p []byte, stall time.Duration) error {
	n, _, errno := syscall.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0)
	switch errno {
	case 0:
		p = p[n:]
	case unix.EAGAIN, unix.EINTR:
	default:
		return errno
	}
	for len(p) > 0 {
		if err := conn.SetWriteDeadline(time.Now().Add(stall)); err != nil {
			return err
		}
		written, err := conn.Write(p[:min(len(p), 32<<10)])
		if err != nil {
			return err
		}
		p = p[written:]
	}
	return nil
}

// quiet says whether a connection is open, with nothing to read.
func quiet(fd uintptr) bool {
	var one [1]byte
	n, err := receive(fd, one[:])
	return n == 0 && err == nil
}
