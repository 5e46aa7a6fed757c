package concurrency_test

import (
	"context"
	"fmt"
	"log"

	"github.com/sluice-gateway/sluice/services/concurrency"
)

func ExampleLimiter_Wait() {
	limiter, err := concurrency.New(concurrency.Config{}) // it learns its limit
	if err != nil {
		log.Fatal(err)
	}
	defer limiter.Close()

	permit, err := limiter.Wait(context.Background(), concurrency.Request{Operation: "search"})
	if err != nil {
		log.Fatal(err) // concurrency.ErrRefused: answer 503
	}
	fmt.Println("in flight:", limiter.State().InFlight)
	permit.Release(concurrency.Answered)
	fmt.Println("in flight:", limiter.State().InFlight)
	// Output:
	// in flight: 1
	// in flight: 0
}
