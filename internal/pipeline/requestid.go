package pipeline

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"strings"
)

const maxRequestID = 128

// requestID is the client's X-Request-Id if that is fit for a log, or else a new
// one. It is empty until it is first asked for.
type requestID []byte

func (id *requestID) get(wire Wire) []byte {
	if len(*id) > 0 {
		return *id
	}
	given, _ := wire.Header("X-Request-Id", 0)
	if given != "" && len(given) <= maxRequestID && !strings.ContainsFunc(given, unfitForID) {
		*id = append(*id, given...)
		return *id
	}
	var random [16]byte
	binary.LittleEndian.PutUint64(random[:], rand.Uint64())
	binary.LittleEndian.PutUint64(random[8:], rand.Uint64())
	*id = hex.AppendEncode(*id, random[:])
	return *id
}

func unfitForID(r rune) bool {
	letter := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
	digit := '0' <= r && r <= '9'
	return !letter && !digit && !strings.ContainsRune("-_.:=+/", r)
}
