//go:build !linux

package socket

// IsQuiet cannot tell on this system, which has no fast lane to ask it.
func IsQuiet(uintptr) bool { return false }
