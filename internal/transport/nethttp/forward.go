package nethttp

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

// flushWithin bounds how long bytes of a response with a known length sit in a
// buffer. Streams are flushed at every write.
const flushWithin = 10 * time.Millisecond

var (
	silent  = log.New(io.Discard, "", 0) // failures are reported as faults
	buffers = bufferPool{sync.Pool{New: func() any { return new([32 << 10]byte) }}}
)

type bufferPool struct{ sync.Pool }

func (p *bufferPool) Get() []byte  { return p.Pool.Get().(*[32 << 10]byte)[:] }
func (p *bufferPool) Put(b []byte) { p.Pool.Put((*[32 << 10]byte)(b)) }

// forward sends the request to its upstream, and the answer back.
func (c *Call) forward() {
	x, w := c.Exchange, &c.writer
	upstream, sent := x.Operation.Upstream, time.Now()
	ctx, cancel := context.WithCancel(c.Context())
	defer cancel()
	if w.verbatim = true; c.body.unread() {
		w.duplex = w.control.EnableFullDuplex() == nil
	}
	proxy := httputil.ReverseProxy{
		Transport: c.handler.transports.get(upstream), Rewrite: c.rewrite,
		FlushInterval: flushWithin, BufferPool: &buffers, ErrorLog: silent,
		ModifyResponse: func(response *http.Response) error {
			x.UpstreamTime = time.Since(sent)
			if response.StatusCode == http.StatusSwitchingProtocols {
				addFields(response.Header, x)
			} else if response.StatusCode < http.StatusContinue {
				return errors.New("the status is below 100")
			} else if response.ContentLength > 0 {
				response.Body = &timedBody{response.Body, time.AfterFunc(upstream.Timeout, cancel), upstream.Timeout}
			}
			return nil
		},
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) {
			x.UpstreamTime = time.Since(sent)
			c.forwardFailed(err)
		},
	}
	request := c.request.WithContext(ctx)
	if c.body != nil {
		request.Body = c.body
	}
	relayed := false
	defer func() {
		if !relayed && w.status != 0 { // the body broke off: the client gets what there was
			w.Flush()
		}
	}()
	proxy.ServeHTTP(w, request)
	relayed = true
	w.endRecording(ctx.Err() == nil)
}

func (c *Call) forwardFailed(err error) {
	x := c.Exchange
	timeout, _ := errors.AsType[net.Error](err)
	switch bodyErr := c.body.err(); {
	case errors.Is(bodyErr, os.ErrDeadlineExceeded) && !x.Plan.Room.Closed():
		x.Fail(pipeline.SlowBody)
	case c.Context().Err() != nil, bodyErr != nil && x.Plan.Room.Closed():
		x.Leave()
	case bodyErr != nil:
		x.Fail(pipeline.BrokenBody)
	default:
		x.Fail(pipeline.UpstreamFault(err, timeout != nil && timeout.Timeout()))
	}
}

func (c *Call) rewrite(r *httputil.ProxyRequest) {
	x, upstream, header := c.Exchange, c.Exchange.Operation.Upstream, r.Out.Header
	// Opaque sends the path as it is; ReverseProxy would also rewrite a query with a semicolon.
	r.Out.URL = &url.URL{Scheme: upstream.URL.Scheme, Host: upstream.URL.Host, Opaque: upstream.Prefix + x.ForwardPath, RawQuery: x.Query}
	r.Out.Host = x.UpstreamHost()
	r.Out.Trailer = r.In.Trailer // filled in when the body ends
	if !strings.EqualFold(header.Get("Upgrade"), "websocket") {
		// Any other protocol, h2c above all, would be a tunnel past every policy.
		header.Del("Upgrade")
		header.Del("Connection")
	}
	if forwarded := r.In.Header["Forwarded"]; forwarded != nil {
		header["Forwarded"] = forwarded
	}
	for name := range header {
		if x.Withholds(name) {
			delete(header, name)
		}
	}
	clients, host, proto := x.Forwarded(r.In.Host)
	header.Set("X-Forwarded-For", clients)
	header.Set("X-Forwarded-Host", host)
	header.Set("X-Forwarded-Proto", proto)
	header.Set("X-Request-Id", string(x.ID()))
	for _, field := range x.UpstreamHeader {
		if header.Del(field.Name); field.Value != "" {
			header.Set(field.Name, field.Value)
		}
	}
	// net/http resends any request that has one of these under its canonical
	// name, whatever the method.
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		if values, ok := header[name]; ok {
			header[strings.ToLower(name)] = values
			delete(header, name)
		}
	}
}

// timedBody gives up on an upstream that stops in the middle of a body whose
// length it has declared. A stream may pause for as long as it likes.
type timedBody struct {
	io.ReadCloser
	timer   *time.Timer
	timeout time.Duration
}

func (b *timedBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.timeout)
	defer b.timer.Stop()
	return b.ReadCloser.Read(p)
}

func (b *timedBody) Close() error {
	b.timer.Stop()
	return b.ReadCloser.Close()
}
