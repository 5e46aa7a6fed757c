package gateway_test

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/sluice-gateway/sluice/gateway"
	"github.com/sluice-gateway/sluice/internal/testkit"
	"github.com/sluice-gateway/sluice/internal/testkit/gatewaytest"
)

func TestABlockedLoggerHoldsUpNoRequestAndNoClose(t *testing.T) {
	t.Parallel()
	unread, blocked := io.Pipe()
	defer func() { testkit.Must(t, unread.Close()) }()
	path := testkit.Project(t, "swagger.yaml", testkit.Header+gatewaytest.CatchAllSpec)
	logger := slog.New(slog.NewTextHandler(blocked, nil))
	g, err := gateway.Load(path, gateway.WithLogger(logger), gateway.WithUpstream("http://"+testkit.FreeAddress(t)))
	testkit.Must(t, err)
	response := httptest.NewRecorder()
	g.ServeHTTP(response, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/x", nil))
	testkit.Equal(t, "status", response.Code, 502)
	testkit.Must(t, g.Close())
}
