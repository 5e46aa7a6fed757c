// Command standalone is a whole gateway for the starter project in api/. Run it
// from the root of the repository:
//
//	go run ./examples/standalone serve
package main

import (
	"net/http"

	"github.com/sluice-gateway/sluice/api/controllers"
	"github.com/sluice-gateway/sluice/api/helpers"
	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/gateway/cli"
)

func main() {
	cli.Main(
		gateway.WithHelpers(helpers.Registry()),
		gateway.WithController("hello_world", "hello", http.HandlerFunc(controllers.Hello)),
	)
}
