package logs_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/sluice-gateway/sluice/internal/logs"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

// stuckOutput blocks until it is released.
type stuckOutput struct {
	Buffer
	released chan struct{}
}

func (o *stuckOutput) Write(p []byte) (int, error) {
	<-o.released
	return o.Buffer.Write(p)
}

func TestAStuckLogHoldsNothingUpAndSaysWhatItLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		output := &stuckOutput{released: make(chan struct{})}
		queue := logs.NewQueue(slog.New(slog.NewJSONHandler(output, nil)))
		log := queue.Logger().With("policy", "p")
		counts := map[string]int{"a": 1}
		log.Info("first", "counts", counts)
		counts["a"] = 2
		const lines = 100
		for range lines {
			log.Info("large", "text", strings.Repeat("x", 100<<10))
		}
		queue.Flush()
		close(output.released)
		queue.Flush()
		written := strings.Count(output.String(), `"msg":"large"`)
		Equal(t, "lines that fit into 4 MiB", written, 41)
		Contains(t, output.String(), `"policy":"p","counts":{"a":1}`, fmt.Sprintf(`"lost":%d`, lines-written))
	})
}
