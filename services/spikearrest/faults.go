package spikearrest

import (
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

func newFault(name string, status int, message string) *services.Fault {
	return &services.Fault{Name: name, Family: "policies.ratelimit", Status: status, Message: message}
}

func violation(rate Rate) *services.Fault {
	return newFault("SpikeArrestViolation", 429, "Spike arrest violation. Allowed rate : "+rate.String())
}

func invalidRate(text string) *services.Fault {
	return newFault("InvalidAllowedRate", 500, "Invalid spike arrest rate "+words.Clip(text)+".")
}

func unresolvedRate(reference, policy string) *services.Fault {
	return newFault("FailedToResolveSpikeArrestRate", 500,
		"Failed to resolve Spike Arrest Rate reference "+reference+" in SpikeArrest policy "+policy)
}
