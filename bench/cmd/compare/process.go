//go:build linux

package main

import (
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// process is a server that this program has started.
type process struct {
	*exec.Cmd
	address string
}

func start(cores, address string, command ...string) (*process, error) {
	args := append([]string{"-c", cores}, command...)
	p := &process{Cmd: exec.Command("taskset", args...), address: address}
	var output strings.Builder
	p.Stderr = &output
	p.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	if err := p.Start(); err != nil {
		return nil, err
	}
	for range 500 {
		if conn, err := net.Dial("tcp", address); err == nil {
			return p, conn.Close()
		}
		time.Sleep(10 * time.Millisecond)
	}
	p.stop()
	return nil, fmt.Errorf("%s did not start: %s", command[0], output.String())
}

func (p *process) stop() {
	if p != nil {
		_ = syscall.Kill(-p.Process.Pid, syscall.SIGKILL) // with its workers; it may have ended already
		_ = p.Wait()
	}
}

// cpu returns the time that the process and its workers have run for.
func (p *process) cpu() (total time.Duration) {
	pid := strconv.Itoa(p.Process.Pid)
	workers, _ := os.ReadFile("/proc/" + pid + "/task/" + pid + "/children")
	for _, pid := range append(strings.Fields(string(workers)), pid) {
		stat, _ := os.ReadFile("/proc/" + pid + "/stat")
		// The command's name may hold spaces, so fields are counted from its closing bracket.
		afterName := stat[bytes.LastIndexByte(stat, ')')+1:]
		if fields := strings.Fields(string(afterName)); len(fields) > 12 {
			user, _ := strconv.Atoi(fields[11])
			system, _ := strconv.Atoi(fields[12])
			total += time.Duration(user+system) * 10 * time.Millisecond
		}
	}
	return total
}

// resident returns the process's memory in KiB.
func (p *process) resident() (kib float64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid))
	_, rest, _ := strings.Cut(string(status), "VmRSS:")
	_, _ = fmt.Sscan(rest, &kib) // 0 shows that it could not be read
	return kib
}
