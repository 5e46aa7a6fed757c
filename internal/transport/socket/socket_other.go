//go:build !linux

package socket

import "errors"

// This system has no fast lane, so nothing calls these.

func receive(uintptr, []byte) (int, error) { return 0, errors.ErrUnsupported }

func trySend(uintptr, []byte) ([]byte, error) { return nil, errors.ErrUnsupported }

func trySendLast(uintptr, []byte) ([]byte, error) { return nil, errors.ErrUnsupported }
