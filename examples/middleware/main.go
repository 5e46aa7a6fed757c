// Command middleware is a chi application with Sluice in front of some of its
// routes. Run it from the root of the repository:
//
//	go run ./examples/middleware
package main

import (
	"flag"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/sluice-gateway/sluice/gateway"
)

func main() {
	address := flag.String("listen", "127.0.0.1:10010", "the address to serve on")
	flag.Parse()
	log.Fatal(run(*address))
}

func run(address string) error {
	gw, err := gateway.Load("examples/middleware/swagger.yaml", gateway.AsMiddleware())
	if err != nil {
		return err
	}
	defer gw.Close()

	app := chi.NewRouter()
	app.Get("/healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	app.Group(func(limited chi.Router) {
		limited.Use(gw.Middleware)
		limited.Get("/orders/{id}", order)
	})

	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	slog.Info("serving", "address", "http://"+listener.Addr().String())
	return http.Serve(listener, app)
}

func order(w http.ResponseWriter, r *http.Request) {
	left := gateway.RequestOf(r).Var("ratelimit.perClient.available.count")
	fmt.Fprintf(w, "order %s; %s more requests may follow at once\n", chi.URLParam(r, "id"), left)
}
