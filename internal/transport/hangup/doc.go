// Package hangup learns that a client has gone without reading from it. One
// epoll instance serves all connections, so a request that waits costs no second
// goroutine. On systems other than Linux it learns nothing.
package hangup
