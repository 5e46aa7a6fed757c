package gateway_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/sluice-gateway/sluice/gateway"
)

func Example() {
	gw, err := gateway.Load("../examples/middleware/swagger.yaml", gateway.AsMiddleware())
	if err != nil {
		log.Fatal(err)
	}
	defer gw.Close()
	app := gw.Middleware(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "ok") }))

	for range 3 {
		response := httptest.NewRecorder()
		app.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/orders/7", nil))
		fmt.Println(response.Code)
	}
	// Output:
	// 200
	// 200
	// 429
}
