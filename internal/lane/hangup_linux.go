package lane

import (
	"errors"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// hangUps learns that a client has gone without reading from it. One epoll
// instance serves all connections, so a request that waits costs no second
// goroutine. A connection joins only once a request of it has to wait.
type hangUps struct {
	file *os.File

	mu      sync.Mutex
	epoll   int // -1 once closed
	serial  int32
	watched map[int32]func()
}

func newHangUps() (*hangUps, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	// A descriptor that does not block joins Go's poller, so waiting takes no thread.
	if err := unix.SetNonblock(epoll, true); err != nil {
		_ = unix.Close(epoll)
		return nil, err
	}
	h := &hangUps{file: os.NewFile(uintptr(epoll), "epoll"), epoll: epoll, watched: map[int32]func(){}}
	raw, err := h.file.SyscallConn()
	if err != nil {
		h.close()
		return nil, err
	}
	go func() { _ = raw.Read(h.collect) }() // it ends when the file is closed
	return h, nil
}

func (h *hangUps) collect(epoll uintptr) (done bool) {
	var events [128]unix.EpollEvent
	for {
		n, err := unix.EpollWait(int(epoll), events[:], 0)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if n <= 0 {
			return false
		}
		h.mu.Lock()
		for _, event := range events[:n] {
			if gone := h.watched[event.Fd]; gone != nil {
				gone()
			}
		}
		h.mu.Unlock()
	}
}

// watch calls gone when the peer has closed, or already has. It returns the
// function that ends the watch; the kernel drops its part when fd is closed.
func (h *hangUps) watch(fd uintptr, gone func()) (stop func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.serial++
	for h.watched[h.serial] != nil {
		h.serial++
	}
	id := h.serial // not the descriptor, which a later connection may be given
	h.watched[id] = gone
	// If the kernel has no room for the watch, the hang-up shows at the next write.
	_ = unix.EpollCtl(h.epoll, unix.EPOLL_CTL_ADD, int(fd), &unix.EpollEvent{Events: unix.EPOLLRDHUP | unix.EPOLLONESHOT, Fd: id})
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.watched, id)
	}
}

func (h *hangUps) close() {
	h.mu.Lock()
	h.epoll = -1
	h.mu.Unlock()
	h.file.Close()
}
