//go:build !unix

package openfiles

func limit() int64 { return assumedLimit }
