package concurrency

import "time"

const (
	// manyFailures is a share of requests that is worth a deep cut of the limit.
	manyFailures = 0.5
	// fewFailures is how far the usual share may rise with no probe.
	fewFailures = 0.15
	// failureMemory is how long a share of failures counts as usual before it is
	// tested again. It may have come with a load that rose slowly.
	failureMemory = time.Minute
)

// failures tells a rise in the share of failed requests from the share that a back
// end has at any load, such as that of a broken route.
type failures struct {
	usual    estimate
	recent   estimate
	latest   float64 // of one round
	ceiling  float64 // of usual; only a probe raises it
	forgetAt time.Time
}

// areUnusual takes in a round's share, and says whether failures have risen.
func (f *failures) areUnusual(now time.Time, round estimate) bool {
	if now.After(f.forgetAt) {
		f.forgetAt = now.Add(failureMemory)
		f.usual = estimate{count: 4 * failureRound}
		f.ceiling = fewFailures
	}
	f.latest = round.mean
	f.recent.merge(round, failureRound)
	if round.mean > 0 && f.exceedUsual(f.recent) {
		return true
	}
	f.usual.merge(round, 10*failureRound)
	f.usual.mean = min(f.usual.mean, f.ceiling)
	return false
}

// exceedUsual says whether a share is above the usual one by far more than chance,
// and by enough to matter.
func (f *failures) exceedUsual(share estimate) bool {
	variance := max(f.usual.mean*(1-f.usual.mean), 0.02)
	return share.mean-f.usual.mean > max(4.5*standardError(share, f.usual, variance), 0.05)
}

func (f *failures) areMany() bool { return f.latest > manyFailures }

// target is the share below which a lower limit has ended the rise. It is far
// below the recent share, so that chance rarely meets it.
func (f *failures) target() float64 {
	return min(f.usual.mean+(f.recent.mean-f.usual.mean)/6, f.recent.mean/3)
}

// acceptAsUsual is told of the share at a lower limit, which did not end the rise.
func (f *failures) acceptAsUsual(share estimate) {
	f.usual = f.recent
	f.usual.merge(share, failureRound)
	f.recent = f.usual
	f.ceiling = f.usual.mean + fewFailures
}
