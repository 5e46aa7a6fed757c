//go:build unix

package openfiles

import "syscall"

// limit returns the soft limit, which Go has raised to the hard one.
func limit() int64 {
	var limits syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limits); err != nil {
		return assumedLimit
	}
	return int64(min(limits.Cur, assumedLimit))
}
