// Package e2e holds the tests that drive a whole gateway through real sockets,
// on each lane, with a virtual clock.
package e2e
