package upstream

import (
	"log/slog"
)

// setLimits divides so many connections among the back ends. Those with a
// maxInFlight get it if that leaves each of the others a quarter of an even
// share, and are otherwise scaled down. The others share the rest evenly.
func setLimits(backends []*backend, available int64) {
	wanted := map[string]int64{} // by name, the largest maxInFlight
	sharing := map[string]bool{} // the names that are used without one
	for _, b := range backends {
		name := b.config.Name
		wanted[name] = max(wanted[name], b.config.MaxInFlight)
		if b.config.MaxInFlight == 0 {
			sharing[name] = true
		}
	}
	var totalWanted int64
	for _, count := range wanted {
		totalWanted += count
	}
	sharers := int64(len(sharing))
	evenShare := available / int64(max(len(wanted), 1))
	granted := min(totalWanted, available-sharers*evenShare/4)
	for _, b := range backends {
		var limit int64
		if b.config.MaxInFlight == 0 {
			limit = (available - granted) / sharers
		} else {
			limit = min(b.config.MaxInFlight, wanted[b.config.Name]*granted/totalWanted)
		}
		b.maxInFlight = max(limit, 1)
	}
}

func warnOfLoweredLimits(log *slog.Logger, backends []*backend, openFiles int64) {
	warned := map[string]bool{}
	for _, b := range backends {
		name := b.config.Name
		if b.maxInFlight < b.config.MaxInFlight && !warned[name] {
			warned[name] = true
			log.Warn("maxInFlight does not fit in the open-file limit, so a lower one applies; raise that limit (ulimit -n)",
				"upstream", name, "maxInFlight", b.config.MaxInFlight, "applies", b.maxInFlight, "open_files", openFiles)
		}
	}
}
