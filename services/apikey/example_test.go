package apikey_test

import (
	"fmt"

	"github.com/sluice-gateway/sluice/services/apikey"
)

// A program that signs clients up gives the key away and stores only the hash.
func Example() {
	key, hash := apikey.New()
	fmt.Println(key[:7], len(hash), apikey.Hash(key) == hash)
	// Output: sluice_ 64 true
}
