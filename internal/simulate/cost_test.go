package simulate

import (
	"fmt"
	"strings"
	"testing"

	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func TestStatusesAndCostsAreReplayed(t *testing.T) {
	path := Project(t, "swagger.yaml", Header+`
x-a127-services:
  q: {provider: volos-quota-redis, options: {allow: 10, countStatus: [201], cost: {ref: response.header.x-cost}}}
paths:
  /items/{id}: {x-a127-apply: {q: {}}, get: {}}
`)
	line := func(status int) string {
		return strings.Replace(sluiceLine("00.00", status, 0), "}", `,"values":{"response.header.x-cost":"7"}}`, 1)
	}
	log := line(503) + line(200) + line(201) + line(201) + line(201)
	report := replay(t, path, func() {}, strings.NewReader(log))
	Equal(t, "passed", fmt.Sprint(report.Passed, report.Notes), "4 []")

	report = replay(t, path, func() {}, strings.NewReader(sluiceLine("00.00", 201, 0)))
	Contains(t, fmt.Sprint(report.Notes), "q needs response.header.x-cost, which the log lacks")
}
