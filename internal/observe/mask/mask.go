// Package mask hides keys and addresses in logs and on the live page.
package mask

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"net/netip"
)

// Masker hashes keys with a secret, so that even a short key, such as an
// address, cannot be found by trying them all.
type Masker struct{ secret [sha256.Size]byte }

// New returns a masker. With an empty salt it picks a random one.
func New(salt string) *Masker {
	if salt == "" {
		salt = rand.Text()
	}
	return &Masker{sha256.Sum256([]byte(salt))}
}

// Key returns 16 hexadecimal digits that stand for the key.
func (m *Masker) Key(key string) string { return string(m.AppendKey(nil, key)) }

// AppendKey appends what Key returns.
func (m *Masker) AppendKey(b []byte, key string) []byte {
	var buffer [128]byte // keeps a short key's input on the stack
	input := append(buffer[:0], m.secret[:]...)
	input = append(input, key...)
	sum := sha256.Sum256(input)
	return hex.AppendEncode(b, sum[:8])
}

// Network returns an address's /24, or its /48 for IPv6.
func Network(address netip.Addr) string { return string(AppendNetwork(nil, address)) }

// AppendNetwork appends what Network returns.
func AppendNetwork(b []byte, address netip.Addr) []byte {
	if !address.IsValid() {
		return b
	}
	bits := 48
	if address.Is4() {
		bits = 24
	}
	return netip.PrefixFrom(address, bits).Masked().AppendTo(b)
}
