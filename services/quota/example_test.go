package quota_test

import (
	"fmt"
	"log"

	"github.com/sluice-gateway/sluice/services/quota"
)

func Example() {
	limiter, err := quota.New(quota.Config{Allow: 3, Unit: quota.Day})
	if err != nil {
		log.Fatal(err)
	}
	defer limiter.Close()

	report := quota.Request{Key: "app-1", Weight: 2}
	first := limiter.Allow(report)
	fmt.Println(first.Allowed, first.Remaining, limiter.Allow(report).Allowed)
	first.Refund()
	fmt.Println(limiter.Allow(report).Allowed)
	// Output:
	// true 1 false
	// true
}
