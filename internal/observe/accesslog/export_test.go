package accesslog

import "github.com/sluice-gateway/sluice/internal/pipeline"

// NewFormat returns the format method of a new formatter.
func NewFormat() func(*pipeline.Exchange) []byte { return new(formatter).format }
