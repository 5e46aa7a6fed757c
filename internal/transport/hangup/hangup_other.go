//go:build !linux

package hangup

import "errors"

// Watcher is never made on this system.
type Watcher struct{}

// New fails on this system.
func New() (*Watcher, error) { return nil, errors.ErrUnsupported }

// Watch does nothing.
func (*Watcher) Watch(uintptr, func()) (stop func()) { return func() {} }

// Close does nothing.
func (*Watcher) Close() {}
