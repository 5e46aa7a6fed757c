package cache_test

import (
	"context"
	"os"

	"github.com/sluice-gateway/sluice/gateway/cli"
)

// Every gateway has these providers. The spec declares and applies
//
//	pages: {provider: volos-cache-memory, options: {ttl: 1500}}
func Example() {
	args := []string{"simulate", "testdata/swagger.yaml", "--request", "GET /shop", "--count", "3"}
	cli.Run(context.Background(), args, os.Stdout, os.Stderr)
	// Output:
	// #  at   request    policy  what happened
	// 1  0 s  GET /shop          passed
	// 2  1 s  GET /shop  pages   passed: answered from the cache
	// 3  2 s  GET /shop          passed
	//
	// 3 requests: 3 passed at once, 0 delayed, 0 refused (0%)
}
