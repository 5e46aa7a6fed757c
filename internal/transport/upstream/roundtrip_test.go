package upstream

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func TestRoundTripDialsTheASCIIFormOfAnInternationalHost(t *testing.T) {
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusNoContent)
	}))
	defer backend.Close()
	// IDNA maps full-width digits to ASCII, so this host needs no name server.
	target, err := url.Parse(strings.Replace(backend.URL, "127", "１２７", 1))
	Must(t, err)
	var pool Pool
	defer pool.Close()
	instance := pool.Instance(&pipeline.Upstream{URL: target, Timeout: time.Minute})

	response, err := instance.RoundTrip(&http.Request{Method: http.MethodGet, URL: target, Header: http.Header{}})
	Must(t, err)
	defer response.Body.Close()
	Equal(t, "status", response.StatusCode, http.StatusNoContent)
}
