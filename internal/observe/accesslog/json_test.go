package accesslog

import (
	"encoding/json"
	"math/rand/v2"
	"testing"
	"time"

	. "github.com/sluice-gateway/sluice/internal/testkit"
)

func TestValuesAreWrittenAsEncodingJSONWould(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	pieces := []string{
		"a", "/", " ", "\"", "\\", "<", ">", "&", "\n", "\b", "\f", "\x00", "\x7f",
		"é", "\u2028", "\ufffd", "😀", "\xff", "\xe2\x80",
	}
	var f formatter
	for range 5000 {
		text := ""
		for range rng.IntN(6) {
			text += pieces[rng.IntN(len(pieces))]
		}
		want, _ := json.Marshal(text)
		Equal(t, "a string", string(appendString(nil, text)), string(want))

		step := []time.Duration{time.Nanosecond, time.Microsecond, 100 * time.Microsecond, time.Second}[rng.IntN(4)]
		d := time.Duration(rng.Int64N(1 << rng.IntN(44))).Truncate(step)
		want, _ = json.Marshal(float64(d.Microseconds()) / 1000)
		Equal(t, "a duration", string(appendMilliseconds(nil, d)), string(want))

		at := time.Unix(1e9, rng.Int64N(2)).Add(d).UTC()
		want, _ = json.Marshal(at)
		Equal(t, "a time", `"`+string(f.appendTime(nil, at))+`"`, string(want))
	}
}
