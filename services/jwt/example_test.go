package jwt_test

import (
	"context"
	"os"

	"github.com/sluice-gateway/sluice/gateway/cli"
)

// Every gateway has this provider. The spec declares
//
//	token: {provider: sluice-jwt, options: {jwksUrl: …, issuer: …, audience: shop}}
//
// and requires it with security: [{token: [read]}].
func Example() {
	cli.Run(context.Background(), []string{"check", "testdata/swagger.yaml"}, os.Stdout, os.Stderr)
	// Output:
	// GET /shop -> http://127.0.0.1:8080
	//     security: a JWT in the header Authorization with the scope read, issued by "https://login.example.com" (token)
	// OK: 1 operation, 0 warnings
}
