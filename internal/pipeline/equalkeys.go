package pipeline

import (
	"github.com/sluice-gateway/sluice/services"
)

// Two entries of one service with different key options can arrive at one key, by
// chance or by a client's design. Both must hold, and the request must not be
// refused for meeting its own count:
//
//   - Entries with the same settings count it once.
//   - A policy that can judge by the earlier entry's count, as a quota can, does so.
//   - Otherwise one entry uses a bucket of its own. That is the one whose key the
//     client chose, so that the client gains no second bucket at the other.

// recounter is a policy that can judge a request which its bucket has counted
// already, with the given weight and result.
type recounter interface {
	ApplyAgain(call *services.Call, counted int64, usage services.Usage) services.Verdict
}

func (s *Step) recounter() recounter {
	policy := s.Policy
	if dryRun, ok := policy.(*dryRunPolicy); ok {
		policy = dryRun.Policy
	}
	r, _ := policy.(recounter)
	return r
}

// settleEqualKeys returns true if it has filled in the verdict from an earlier
// step's. Otherwise the policy must be asked, perhaps with another key.
func settleEqualKeys(x *Exchange, result *Result, verdict *services.Verdict) (settled, applies bool) {
	step := result.Step
	earlier := x.Results.sameBucket(result)
	switch {
	case earlier == nil:
		if step.ClientChoosesKey && laterStepNeedsBucket(x, step, result.Key) {
			useOwnBucket(x, result)
		}
	case earlier.Step.Settings == step.Settings || step.Answers || step.InvalidatesOnly:
		earlier.repeat(verdict)
		return true, verdict.Fault != nil && step.enforces()
	case earlier.Fault != nil: // an entry that enforces nothing has refused, and so counted nothing
	case step.recounter() != nil:
		*verdict = step.recounter().ApplyAgain(&x.call, earlier.Weight, earlier.Usage)
		return true, true
	default:
		useOwnBucket(x, result)
	}
	return false, true
}

// sameBucket returns the result of an earlier step that met the same bucket as the
// latest, or nil. Of several, it is the one that counted most.
func (rs Results) sameBucket(latest *Result) *Result {
	var found *Result
	for i := range len(rs) - 1 {
		earlier := &rs[i]
		hasBucket := earlier.Usage.Limit > 0 || earlier.observed || latest.Step.Answers
		if !hasBucket || earlier.Step.Name != latest.Step.Name || earlier.Key != latest.Key {
			continue
		}
		if found == nil || found.Fault != nil || (earlier.Fault == nil && earlier.Weight > found.Weight) {
			found = earlier
		}
	}
	return found
}

// laterStepNeedsBucket says whether a later entry, whose key the client cannot
// choose, will arrive at the key and cannot share its bucket with the step.
func laterStepNeedsBucket(x *Exchange, step *Step, key string) bool {
	for _, later := range x.Operation.Steps[x.nextStep:] {
		isRival := later.Name == step.Name && !later.ClientChoosesKey && later.Settings != step.Settings
		if !isRival || later.Answers || later.InvalidatesOnly || later.recounter() != nil {
			continue
		}
		call := services.Call{Request: &x.Request}
		if resolveKey(&call, later) == nil && call.Key == key {
			return true
		}
	}
	return false
}

func useOwnBucket(x *Exchange, result *Result) {
	result.Key = ownBucket(result.Key, result.Step)
	x.call.Key = result.Key
}

func ownBucket(key string, step *Step) string {
	key += " by "
	if step.Key != nil {
		key += step.Key.String()
	}
	return key
}
