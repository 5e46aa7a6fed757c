package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/sluice-gateway/sluice/internal/observe/admin"
)

const (
	adminTimeout = 30 * time.Second
	// maxAdminResponse leaves room for every byte of every key to come back escaped.
	maxAdminResponse = 8 * admin.MaxRequestBytes
)

// adminClient calls the admin listener of a gateway that runs.
type adminClient struct{ address string }

// addAdminFlag gives a command the flag --admin.
func addAdminFlag(command *cobra.Command) *adminClient {
	client := &adminClient{}
	command.Flags().StringVar(&client.address, "admin", "", "the `address` of the gateway's admin listener (default $SLUICE_ADMIN)")
	command.Long = command.Short + ".\n\nThe gateway and this command need the same " + admin.TokenVariable + ".\n" +
		`Write the parts of a list key as a JSON array: '["a","b"]'.`
	return client
}

func (c *adminClient) call(ctx context.Context, path string, body admin.Request) (admin.Response, error) {
	var answer admin.Response
	request, err := c.newRequest(ctx, path, body)
	if err != nil {
		return answer, err
	}
	// The token goes to the address that was named: not to a proxy, nor where a redirect points.
	client := http.Client{
		Transport:     &http.Transport{DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       adminTimeout,
	}
	response, err := client.Do(request)
	if err != nil {
		return answer, fmt.Errorf("the admin listener does not answer: %w; give the address that the gateway has for --admin", err)
	}
	defer response.Body.Close()
	err = json.NewDecoder(io.LimitReader(response.Body, maxAdminResponse)).Decode(&answer)
	if answer.Error != "" {
		return answer, errors.New(escapeUnprintable(answer.Error))
	}
	if err != nil || response.StatusCode != http.StatusOK || len(answer.Usage) != len(body.Keys)+len(body.Clients) {
		return answer, fmt.Errorf("%s answers %d, and not as an admin listener of this release does; "+
			"give the address that the gateway has for --admin", request.URL.Host, response.StatusCode)
	}
	return answer, nil
}

func (c *adminClient) newRequest(ctx context.Context, path string, body admin.Request) (*http.Request, error) {
	base, err := c.baseURL()
	if err != nil {
		return nil, err
	}
	token, err := admin.ReadToken()
	if err != nil {
		return nil, err
	}
	if token == "" {
		return nil, fmt.Errorf("%s is not set; set it to the same secret for the gateway and for this command", admin.TokenVariable)
	}
	for _, key := range body.Keys {
		if !utf8.ValidString(key) { // JSON would turn it into another key
			return nil, errors.New("a key is not UTF-8, so it cannot be sent; check the terminal's encoding")
		}
	}
	encoded, err := json.Marshal(body)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, base.JoinPath(path).String(), bytes.NewReader(encoded))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", "application/json")
	return request, nil
}

func (c *adminClient) baseURL() (*url.URL, error) {
	address := cmp.Or(c.address, os.Getenv(environmentName("admin")))
	if address == "" {
		return nil, errors.New("the gateway is not named; add --admin HOST:PORT, with the address of its admin listener")
	}
	written := address
	if !strings.Contains(written, "://") {
		written = "http://" + written
	}
	base, err := url.Parse(written)
	if err != nil || base.Host == "" || !strings.ContainsAny(address, ":") {
		return nil, fmt.Errorf("--admin cannot be %q; write HOST:PORT, or a URL", address)
	}
	return base, nil
}
