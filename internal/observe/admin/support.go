package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/usage"
	"github.com/sluice-gateway/sluice/internal/words"
	"github.com/sluice-gateway/sluice/services"
)

// refusal is why a usage or reset request fails.
type refusal struct {
	status  int
	message string
}

func refuse(status int, format string, args ...any) *refusal {
	return &refusal{status: status, message: fmt.Sprintf(format, args...)}
}

func storeFailed(err error) *refusal {
	return refuse(http.StatusServiceUnavailable, "%v; try again when it is back", err)
}

// supportRoute answers a request that has the token and names a known service.
type supportRoute func(r *http.Request, body *Request, limit *pipeline.Limit) (Response, *refusal)

func supportHandler(a *Admin, route supportRoute) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.MaxBytesReader(w, r.Body, MaxRequestBytes)
		response, refused := a.runRoute(route, r)
		w.Header().Set("Content-Type", "application/json")
		if refused != nil {
			if refused.status == http.StatusUnauthorized {
				w.Header().Set("WWW-Authenticate", "Bearer")
			}
			w.WriteHeader(refused.status)
			response = Response{Error: refused.message}
		}
		_ = json.NewEncoder(w).Encode(response) // it fails only if the caller has gone
	}
}

func (a *Admin) runRoute(route supportRoute, r *http.Request) (Response, *refusal) {
	if refused := a.authorize(r); refused != nil {
		return Response{}, refused
	}
	body, refused := readRequest(r)
	if refused != nil {
		return Response{}, refused
	}
	generation := a.Engine.Acquire()
	if generation == nil {
		return Response{}, refuse(http.StatusServiceUnavailable, "the gateway is stopping; ask another node")
	}
	defer generation.Release()
	limits := generation.Plan.Limits()
	limit := limits[body.Service]
	if limit == nil {
		hint := "the spec applies none"
		if len(limits) > 0 {
			hint = "use " + words.Or(slices.Sorted(maps.Keys(limits)))
		}
		return Response{}, refuse(http.StatusNotFound, "no spike arrest or quota named %q is applied; %s", words.Clip(body.Service), hint)
	}
	return route(r, body, limit)
}

func readRequest(r *http.Request) (*Request, *refusal) {
	var body Request
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&body)
	_, tooLarge := errors.AsType[*http.MaxBytesError](err)
	switch {
	case tooLarge || len(body.Keys)+len(body.Clients) > MaxKeys:
		return nil, refuse(http.StatusRequestEntityTooLarge,
			"a request holds at most %d keys and %d bytes; send several", MaxKeys, MaxRequestBytes)
	case err != nil || len(body.Keys)+len(body.Clients) == 0:
		return nil, refuse(http.StatusBadRequest, `the body cannot be read; send {"service": "NAME", "keys": ["KEY"]}`)
	}
	return &body, nil
}

func serveUsage(r *http.Request, body *Request, limit *pipeline.Limit) (Response, *refusal) {
	var response Response
	keys := body.Keys
	clients := slices.Concat(make([]Client, len(keys)), body.Clients) // nil beside each plain key
	for _, client := range body.Clients {
		key, ok := limit.ClientKey(client)
		if !ok {
			key = client["client_id"]
			response.Warning = "the key of " + body.Service + " does not come from the key file, so each client_id was taken for the key"
		}
		keys = append(keys, key)
	}
	for i, key := range keys {
		if r.Context().Err() != nil {
			return Response{}, refuse(http.StatusServiceUnavailable, "the request was given up")
		}
		buckets, err := limit.Buckets(key)
		if err != nil {
			return Response{}, refuse(http.StatusBadRequest, "%v", err)
		}
		row, err := readUsage(key, buckets, clients[i])
		if err != nil {
			return Response{}, storeFailed(err)
		}
		response.Usage = append(response.Usage, row)
	}
	return response, nil
}

// readUsage reports the fullest of a key's buckets, with its limit if they all agree on one.
func readUsage(key string, buckets []pipeline.Bucket, client Client) (Usage, error) {
	var fullest usage.Count
	limitsAgree := true
	for i, bucket := range buckets {
		count, err := bucket.Policy.Usage(bucket.Key, client.resolve)
		if err != nil {
			return Usage{}, err
		}
		if i > 0 && count.Limit != fullest.Limit {
			limitsAgree = false
		}
		if i == 0 || count.Used > fullest.Used {
			fullest = count
		}
	}
	row := Usage{Key: key, Used: fullest.Used, ResetSeconds: int64((fullest.Reset + time.Second - 1) / time.Second)}
	if limitsAgree && fullest.Limit > 0 {
		row.Limit = &fullest.Limit
		row.Remaining = &fullest.Remaining
	}
	return row, nil
}

// resolve is a usage.Resolver. A nil client knows no value.
func (c Client) resolve(value services.Value) string {
	option, ok := value.(*pipeline.Value)
	if !ok || c == nil {
		return ""
	}
	text, _ := option.ForClient(c)
	return text
}

func (a *Admin) serveReset(r *http.Request, body *Request, limit *pipeline.Limit) (Response, *refusal) {
	if len(body.Keys) != 1 || len(body.Clients) > 0 {
		return Response{}, refuse(http.StatusBadRequest, `a reset takes one key; send {"service": "NAME", "keys": ["KEY"]}`)
	}
	key := body.Keys[0]
	buckets, err := limit.Buckets(key)
	if err != nil {
		return Response{}, refuse(http.StatusBadRequest, "%v", err)
	}
	before, err := readUsage(key, buckets, nil)
	if err != nil {
		return Response{}, storeFailed(err)
	}
	// A key may be a credential, so the log has it as the live page does.
	log := a.Log.With("service", body.Service, "key", a.masker.Key(buckets[0].Key), "used", before.Used, "from", r.RemoteAddr)
	for _, bucket := range buckets {
		if err := bucket.Policy.Reset(bucket.Key); err != nil {
			log.Error("a reset has failed, and may or may not have taken effect", "cause", err)
			return Response{}, storeFailed(err)
		}
	}
	log.Info("a key was reset")
	return Response{Usage: []Usage{before}}, nil
}
