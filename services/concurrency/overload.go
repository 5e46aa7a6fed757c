package concurrency

import "time"

// overload says whether a bucket has refused requests lately. It ends after a time
// with no refusal, or once refusals have become rare.
type overload struct {
	until time.Time
	// debt is the number of admissions that end it.
	debt int
}

const (
	debtPerRefusal = 25
	minDebt        = 100
	maxDebtPerSlot = 10
)

func (o *overload) isOn(now time.Time) bool { return o.debt > 0 && now.Before(o.until) }

func (o *overload) refused(until time.Time, limit int) {
	o.until = until
	o.debt = min(max(o.debt+debtPerRefusal, minDebt), minDebt+maxDebtPerSlot*limit)
}

func (o *overload) admitted() { o.debt = max(o.debt-1, 0) }
