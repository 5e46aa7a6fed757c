package socket

import (
	"io"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Go's sockets never block, so these calls skip the scheduler's bookkeeping. They
// may be made only within a callback of Conn.Raw, which keeps the descriptor open.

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

// trySend writes as much of p as the socket takes at once, and returns the rest.
func trySend(fd uintptr, p []byte) (rest []byte, err error) { return send(fd, p, 0) }

// trySendLast is like trySend. If it sends all of p, it also ends the connection's
// output, in the same packet.
func trySendLast(fd uintptr, p []byte) (rest []byte, err error) {
	rest, err = send(fd, p, unix.MSG_MORE)
	if len(rest) == 0 && err == nil {
		_, _, _ = syscall.RawSyscall(unix.SYS_SHUTDOWN, fd, unix.SHUT_WR, 0) // the close that follows would do as much
	}
	return rest, err
}

func send(fd uintptr, p []byte, flags uintptr) (rest []byte, err error) {
	n, _, errno := syscall.RawSyscall6(unix.SYS_SENDTO,
		fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), unix.MSG_NOSIGNAL|flags, 0, 0)
	switch errno {
	case 0:
		return p[n:], nil
	case unix.EAGAIN, unix.EINTR:
		return p, nil
	default:
		return nil, errno
	}
}
