package quota

import (
	_ "embed" // for the script
	"sync/atomic"
	"time"

	"github.com/sluice-gateway/sluice/internal/keytable"
	"github.com/sluice-gateway/sluice/internal/redis"
	"github.com/sluice-gateway/sluice/services"
)

//go:embed quota.lua
var quotaLua string

var quotaScript = redis.NewScript(quotaLua)

// believed is how long a node refuses a spent quota without asking Redis. It is
// short, because a refund on another node can open the quota again.
const believed = int64(time.Second)

// spent is a count that left no room for a request.
type spent struct{ used, reset, until int64 }

// shared is a quota whose counts are in Redis. Its memory quota follows them,
// and carries on from there when Redis fails.
type shared struct {
	local  *memory
	client atomic.Pointer[redis.Client]
	spent  *keytable.Map[spent, struct{}]
}

func newShared(local *memory) *shared {
	return &shared{local: local, spent: keytable.New(local.clock, func(s *spent, _ *struct{}) int64 { return s.until + believed })}
}

func (s *shared) take(now int64, a ask) services.Verdict {
	client, p := s.client.Load(), s.local.period.Load()
	if client.Down() {
		return s.without(client, now, a)
	}
	ref, length := s.spent.Ref(a.key), p.length(now)
	if known, refused := s.screen(ref, now, a); refused {
		return a.verdict(p, false, known.used, length, time.Duration(known.reset-now))
	}
	key := client.Key(a.key)
	run := func(receipt int64) ([]int64, error) {
		reply, err := client.Run(quotaScript, []string{key, key + ":r"}, p.arguments(now, a, receipt)...)
		return reply.Numbers, err
	}
	reply, err := run(0)
	if err != nil {
		return s.without(client, now, a)
	}
	passed, used, reset, receipt := reply[0] == 1, reply[1], time.Duration(reply[2])*time.Microsecond, reply[3]
	v := a.verdict(p, passed, used, length, reset)
	undo := s.local.follow(now, a, passed, counter{now + int64(reset), used})
	if passed {
		v.Refund = func() {
			undo()
			_, _ = run(receipt) // while Redis is down the count stays, which errs on the strict side
			s.forget(ref, now)
		}
	}
	if !passed || used >= a.allow {
		var e keytable.Entry[spent, struct{}]
		s.spent.Lock(&e, ref, now)
		*e.Value = spent{used, now + int64(reset), now + min(int64(reset), believed)}
		e.Unlock()
	} else {
		s.forget(ref, now)
	}
	return v
}

// screen refuses a request whose quota is known to be spent. Once that
// knowledge is old, one request asks Redis for all.
func (s *shared) screen(ref keytable.Ref, now int64, a ask) (known spent, refused bool) {
	e, ok := s.spent.Find(ref, now)
	if !ok {
		return known, false
	}
	defer e.Unlock()
	if known = *e.Value; a.weight <= a.allow-known.used || now >= known.reset {
		return known, false
	}
	if now >= known.until {
		e.Value.until = now + believed
	}
	return known, now < known.until
}

func (s *shared) forget(ref keytable.Ref, now int64) {
	if e, ok := s.spent.Find(ref, now); ok {
		*e.Value = spent{}
		e.Unlock()
	}
}

// without decides while Redis is down.
func (s *shared) without(client *redis.Client, now int64, a ask) services.Verdict {
	switch client.OnError {
	case redis.Allow:
		return services.Verdict{}
	case redis.Deny:
		return services.Verdict{Fault: redis.Unavailable}
	default:
		return s.local.take(now, a)
	}
}

// arguments returns the script's. For months it lists the ends of the windows
// around this node's time, and Redis's clock picks among them.
func (p *period) arguments(now int64, a ask, receipt int64) []string {
	start := int64(-1)
	if !p.start.IsZero() {
		start = p.start.UnixMicro()
	}
	args := []string{redis.Number(a.allow), redis.Number(a.weight), redis.Number(p.span() / 1000), redis.Flag(p.rolling), redis.Number(receipt), redis.Number(start)}
	if p.unit == Month {
		begin, end := p.around(now)
		_, next := p.around(end)
		args = append(args, redis.Number(begin/1000), redis.Number(end/1000), redis.Number(next/1000))
	}
	return args
}

func (s *shared) report() services.Report { return s.client.Load().Report(s.local.report()) }

// Close stops the timers.
func (s *shared) Close() error {
	s.spent.Close()
	return nil
}
