package pipeline

import (
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/services"
)

const (
	// slowClient is how long a client may keep an upload or a download waiting
	// before its request is paused.
	slowClient = 20 * time.Millisecond
	// longBody is how long a response's body may last before it is taken for a
	// stream, and its request is paused.
	longBody = time.Second
)

// pausable is an Observer that wants to know when its request takes time for
// reasons other than the target's work.
type pausable interface {
	SetPaused(paused bool)
	// Streaming comes before a pause in the response's body, which lasts to its end.
	Streaming(headLatency time.Duration)
}

// Transfer times a request's bodies, so that a slow client is not taken for a
// slow target. It is safe for concurrent use, also after the request has ended.
// The methods of a nil Transfer do nothing.
type Transfer struct {
	clock  services.Clock
	sentAt time.Time // when the target got the request

	mu          sync.Mutex
	observers   []pausable // nil once the request has ended
	waits       int        // under way: an upload and a download can overlap
	waitBegan   time.Time
	clientTime  time.Duration // in all
	uploadTime  time.Duration // of that, up to the upload's end
	headLatency time.Duration // the target's time up to the response's head
	slowTimer   services.Timer
	bodyTimer   services.Timer
}

// Transfer returns the request's Transfer, or nil if no policy observes it.
func (x *Exchange) Transfer() *Transfer {
	if len(x.observers) == 0 {
		return nil
	}
	if x.outcome.transfer == nil {
		t := &Transfer{clock: x.Plan.Clock, sentAt: x.outcome.admittedAt}
		for _, observer := range x.observers {
			if p, ok := observer.(pausable); ok {
				t.observers = append(t.observers, p)
			}
		}
		x.outcome.transfer = t
	}
	return x.outcome.transfer
}

// BeginClientWait is called before a read from the client or a write to it that
// may block, and EndClientWait after it.
func (t *Transfer) BeginClientWait() {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.waits++
	if t.waits > 1 {
		return
	}
	t.waitBegan = t.clock.Now()
	left := slowClient - (t.clientTime - t.uploadTime)
	if t.slowTimer == nil {
		t.slowTimer = t.clock.AfterFunc(left, t.pauseIfWaiting)
	} else {
		t.slowTimer.Reset(left)
	}
}

// EndClientWait ends what BeginClientWait began.
func (t *Transfer) EndClientWait() {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.waits--
	if t.waits == 0 {
		t.slowTimer.Stop()
		t.clientTime += t.clock.Now().Sub(t.waitBegan)
	}
}

// UploadEnded says that the target has the whole request, and so is at work.
func (t *Transfer) UploadEnded() {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.uploadTime = t.clientTime
	if t.bodyTimer == nil {
		t.setPaused(false)
	}
}

// AwaitBody says that the response has begun, and more of it is to come.
func (t *Transfer) AwaitBody() {
	if t == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.bodyTimer == nil {
		now := t.clock.Now()
		t.headLatency = max(now.Sub(t.sentAt)-t.clientTimeAt(now), 0)
		t.bodyTimer = t.clock.AfterFunc(longBody, t.pause)
	}
}

func (t *Transfer) pause() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.setPaused(true)
}

func (t *Transfer) pauseIfWaiting() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.waits > 0 {
		t.setPaused(true)
	}
}

func (t *Transfer) setPaused(paused bool) {
	for _, observer := range t.observers {
		if paused && t.bodyTimer != nil {
			observer.Streaming(t.headLatency)
		}
		observer.SetPaused(paused)
	}
}

// end returns the time that was spent waiting for the client.
func (t *Transfer) end(now time.Time) time.Duration {
	if t == nil {
		return 0
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.observers = nil
	if t.bodyTimer != nil {
		t.bodyTimer.Stop()
	}
	return t.clientTimeAt(now)
}

func (t *Transfer) clientTimeAt(now time.Time) time.Duration {
	if t.waits > 0 {
		return t.clientTime + now.Sub(t.waitBegan)
	}
	return t.clientTime
}
