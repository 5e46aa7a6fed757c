package spikearrest_test

import (
	"fmt"
	"log"
	"time"

	"github.com/sluice-gateway/sluice/services/spikearrest"
)

func Example() {
	limiter, err := spikearrest.New(spikearrest.Config{Rate: spikearrest.PerMinute(10)})
	if err != nil {
		log.Fatal(err)
	}
	defer limiter.Close()

	for _, key := range []string{"a", "a", "b"} {
		decision := limiter.Allow(spikearrest.Request{Key: key})
		fmt.Println(key, decision.Allowed, decision.RetryAfter.Round(3*time.Second))
	}
	// Output:
	// a true 0s
	// a false 6s
	// b true 0s
}
