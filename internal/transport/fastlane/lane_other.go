//go:build !linux

package fastlane

import (
	"net"

	"github.com/sluice-gateway/sluice/internal/transport/socket"
)

// Lane is never made on this system.
type Lane struct{ config Config }

// New returns nil: this system has no fast lane.
func New(Config) *Lane { return nil }

// Serve hands the connection over.
func (l *Lane) Serve(conn net.Conn) { l.config.HandOver(Handover{Conn: conn}) }

// Connections returns 0.
func (*Lane) Connections() int { return 0 }

// ShedIdle has no connections to close.
func (*Lane) ShedIdle(socket.Instant) {}

// Drain has no connections to drain.
func (*Lane) Drain() {}

// Close has nothing to close.
func (*Lane) Close() {}
