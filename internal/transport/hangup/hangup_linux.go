package hangup

import (
	"errors"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// Watcher watches connections. It is safe for concurrent use.
type Watcher struct {
	file *os.File

	mu      sync.Mutex
	epoll   int // -1 once closed
	serial  int32
	watched map[int32]func()
}

// New returns a watcher.
func New() (*Watcher, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, err
	}
	// A descriptor that does not block joins Go's poller, so waiting takes no thread.
	if err := unix.SetNonblock(epoll, true); err != nil {
		_ = unix.Close(epoll)
		return nil, err
	}
	h := &Watcher{file: os.NewFile(uintptr(epoll), "epoll"), epoll: epoll, watched: map[int32]func(){}}
	raw, err := h.file.SyscallConn()
	if err != nil {
		h.Close()
		return nil, err
	}
	go func() { _ = raw.Read(h.collect) }() // it ends when the file is closed
	return h, nil
}

func (h *Watcher) collect(epoll uintptr) (done bool) {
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

// Watch calls gone when the peer has closed, or already has. It returns the
// function that ends the watch; the kernel drops its part when fd is closed.
func (h *Watcher) Watch(fd uintptr, gone func()) (stop func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.serial++
	for h.watched[h.serial] != nil {
		h.serial++
	}
	id := h.serial // not the descriptor, which a later connection may be given
	h.watched[id] = gone
	// If the kernel has no room for the watch, the hang-up shows at the next write.
	event := &unix.EpollEvent{Events: unix.EPOLLRDHUP | unix.EPOLLONESHOT, Fd: id}
	if errors.Is(unix.EpollCtl(h.epoll, unix.EPOLL_CTL_ADD, int(fd), event), unix.EEXIST) {
		_ = unix.EpollCtl(h.epoll, unix.EPOLL_CTL_MOD, int(fd), event)
	}
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.watched, id)
	}
}

// Close ends all watches.
func (h *Watcher) Close() {
	h.mu.Lock()
	h.epoll = -1
	h.mu.Unlock()
	h.file.Close()
}
