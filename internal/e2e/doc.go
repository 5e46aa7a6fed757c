// Package e2e holds the tests that no single package owns: sockets, the
// transports' agreement, drains, reloads and the replay of a gateway's own log.
package e2e
