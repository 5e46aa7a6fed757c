package spikearrest

import (
	"time"

	"github.com/sluice-gateway/sluice/services"
)

// This file keeps a node's copy of the buckets in Redis, which lets it refuse a
// flood without a round trip for each request.

const (
	// floodDuration is how long after a refusal a key is taken to be under a flood.
	floodDuration = int64(time.Second)
	// localCopyTTL is how long a node goes by its copy of a smoothing bucket where
	// rates vary, since a faster pass on another node can open that early.
	localCopyTTL = int64(time.Second)
)

// remoteState is what a node knows of a key in Redis, beyond its bucket.
type remoteState struct {
	// The sliding window of this unit holds at least windowUsed until windowUntil.
	windowUnit  time.Duration
	windowUsed  int64
	windowUntil int64

	copiedAt     int64 // when the script was sent that the bucket is copied from
	floodedUntil int64
	inFlight     int64 // the weight of the scripts that are under way
	lastSent     int64
	nextReply    chan struct{} // closed at the next reply; nil if nobody waits for that
}

// remoteOf returns the key's remoteState, or nil.
func remoteOf(e *entry) *remoteState {
	if x := e.Extra(); x != nil {
		return x.remote
	}
	return nil
}

// needRemote returns the key's remoteState, which it makes if need be.
func needRemote(e *entry) *remoteState {
	x := e.NeedExtra()
	if x.remote == nil {
		x.remote = &remoteState{}
	}
	return x.remote
}

// checkLocally refuses a request whose bucket is known to be closed beyond the
// horizon, and returns when it opens at the earliest. While a key is under a
// flood, it lets only as many go to Redis at a time as could pass; the rest get
// a channel that says when to try again, as of the same now.
func (r *redisLimiter) checkLocally(now int64, req *request, horizon int64, v *services.Verdict) (openAt int64, nextReply <-chan struct{}) {
	var e entry
	r.local.keys.Lock(&e, r.local.keys.Ref(req.key), now)
	defer e.Unlock()
	if e.Overflowed() { // it says nothing about this key
		return 0, nil
	}
	state := r.local.stateOf(&e, req.sliding)
	state.readUsage(&v.Usage, now, req.demand)
	openAt = state.openAt(req.demand)
	available := v.Usage.Remaining

	remote := remoteOf(&e)
	switch {
	case remote == nil:
	case !req.sliding:
		available += req.rate.intervals(now - remote.lastSent)
		if state.ratesVary && now-remote.copiedAt >= localCopyTTL {
			openAt = 0
		}
	case remote.windowUnit == req.rate.Per:
		available = req.rate.Allow - remote.windowUsed
		if available < req.weight {
			openAt = max(openAt, remote.windowUntil)
			v.Usage.Used = max(v.Usage.Used, remote.windowUsed)
		}
	}

	if openAt > now+horizon {
		needRemote(&e).floodedUntil = e.Now + floodDuration
		req.refuse(v, openAt-now)
		return openAt, nil
	}
	if remote == nil {
		return openAt, nil
	}
	if horizon == 0 && remote.saturated(now, available) {
		return 0, remote.awaitReply()
	}
	remote.startScript(req, now)
	return openAt, nil
}

// saturated says whether a flood has as much on its way to Redis as could pass.
func (s *remoteState) saturated(now, available int64) bool {
	return s.floodedUntil > now && s.inFlight > 0 && s.inFlight >= available
}

func (s *remoteState) awaitReply() <-chan struct{} {
	if s.nextReply == nil {
		s.nextReply = make(chan struct{})
	}
	return s.nextReply
}

func (s *remoteState) startScript(req *request, now int64) {
	s.inFlight += req.weight
	s.lastSent = now
	req.inFlight = true
}

func (s *remoteState) endScript(req *request) {
	s.inFlight -= req.weight
	if s.nextReply != nil {
		close(s.nextReply)
		s.nextReply = nil
	}
}

// applyReply fills in v and the local copy from a script's reply, which is nil if
// there was none. It returns the time from sending until the request's slot.
func (r *redisLimiter) applyReply(sent int64, req *request, numbers []int64, v *services.Verdict) (wait int64) {
	var e entry
	r.local.keys.Lock(&e, r.local.keys.Ref(req.key), sent)
	defer e.Unlock()
	if remote := remoteOf(&e); remote != nil && req.inFlight {
		remote.endScript(req)
	}
	req.inFlight = false
	if numbers == nil {
		return 0
	}

	reply := parseReply(numbers, sent)
	state := r.local.stateOf(&e, req.sliding)
	reply.readUsage(&v.Usage, state.settings, sent, req.demand)
	if !reply.passed {
		req.refuse(v, reply.wait)
	}
	if !e.Overflowed() {
		updateLocalCopy(&e, &state, &reply, sent, req.demand)
	}
	return reply.wait
}

func updateLocalCopy(e *entry, state *keyState, reply *scriptReply, sent int64, d demand) {
	// A pass is recorded for the windows alone: the bucket comes only from Redis.
	previous := *e.Value
	if reply.passed {
		state.record(sent+reply.wait, d)
	}
	*e.Value = previous

	// Replies may overtake each other. At one rate, the later bucket owes for longer.
	newer := reply.bucket.paidDownAt(d.rate, 0) > previous.paidDownAt(d.rate, 0)
	if state.ratesVary {
		remote := needRemote(e)
		newer = sent >= remote.copiedAt
		remote.copiedAt = max(sent, remote.copiedAt)
	}
	if newer {
		*e.Value = reply.bucket
	}

	if d.sliding {
		remote := needRemote(e)
		remote.windowUnit = d.rate.Per
		remote.windowUsed = reply.used
		remote.windowUntil = sent + reply.untilMore
		if !reply.passed && d.weight == 1 {
			remote.windowUntil = sent + reply.wait
		}
	}
	if !reply.passed {
		needRemote(e).floodedUntil = sent + floodDuration
	}
}
