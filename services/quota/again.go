package quota

import "github.com/sluice-gateway/sluice/services"

// ApplyAgain judges a request that another entry of the service has counted under
// the same key, with the weight counted and the result usage. The gateway calls it
// in place of Apply, so that this entry's allowance holds and nothing counts twice.
func (p *policy) ApplyAgain(call *services.Call, counted int64, usage services.Usage) services.Verdict {
	if call.Weight > counted {
		rest := *call
		rest.Weight -= counted
		return p.take(&rest, true)
	}
	allow, err := p.resolveAllow(call.Request)
	if err != nil {
		return services.Verdict{Fault: services.FaultOf(err)}
	}
	req := request{key: call.Key, allow: allow, weight: counted, fault: p.fault}
	used := usage.Used
	passed := used <= allow
	if !passed {
		used -= counted // the refusal refunds it
	}
	return req.verdict(&p.service.period, passed, used, usage.Window, usage.Reset)
}
