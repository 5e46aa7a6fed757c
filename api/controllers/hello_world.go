// Package controllers holds the handlers that swagger.yaml names.
package controllers

import (
	"cmp"
	"encoding/json"
	"net/http"
)

// Hello greets the caller.
func Hello(w http.ResponseWriter, r *http.Request) {
	name := cmp.Or(r.URL.Query().Get("name"), "stranger")
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(map[string]string{"message": "Hello, " + name + "!"}) // it fails only if the client has gone
}
