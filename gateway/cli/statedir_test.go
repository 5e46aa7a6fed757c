package cli_test

import (
	"os"
	"testing"

	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func TestCheckAndSimulateLeaveTheStateDirAlone(t *testing.T) {
	path := Project(t, "swagger.yaml", Header+`
x-a127-services: {q: {provider: volos-quota-memory, options: {timeUnit: month}}}
paths: {/hello: {x-a127-apply: {q: {}}, get: {}}}`)
	dir := t.TempDir()
	Contains(t, run(t, "check", path, nowhere), "a restart resets it", "1 warning")
	Contains(t, run(t, "check", path, nowhere, "--state-dir", dir), "0 warnings")
	Equal(t, "simulate's exit status", run(t, "simulate", path, "--state-dir", dir, "--request=GET /hello")[:2], "0 ")
	files, err := os.ReadDir(dir)
	Must(t, err)
	Equal(t, "files in the directory", len(files), 0)
}
