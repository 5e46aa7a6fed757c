package simulate

import (
	"bufio"
	"encoding/binary"
	"errors"
	"hash/maphash"
	"io"
	"os"
	"time"

	"github.com/sluice-gateway/sluice/internal/pipeline"
	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
	"github.com/sluice-gateway/sluice/services/spikearrest"
)

// tape is what one policy was offered. It is in a scratch file, so that memory
// does not grow with the log.
type tape struct {
	file   *os.File
	writer *bufio.Writer
	seed   maphash.Seed
	count  int64
	err    error
}

// An event is a time, a key's hash, and a weight, which is negative if it came
// from the request.
const eventSize = 24

func newTape() (*tape, error) {
	file, err := os.CreateTemp("", "sluice-simulate")
	if err != nil {
		return nil, err
	}
	_ = os.Remove(file.Name()) // where that works on an open file, an interrupted run leaves nothing
	return &tape{file: file, writer: bufio.NewWriterSize(file, 1<<16), seed: maphash.MakeSeed()}, nil
}

func (t *tape) close() {
	if t != nil {
		t.file.Close()
		_ = os.Remove(t.file.Name()) // it may be gone already
	}
}

func (t *tape) record(r *pipeline.Result) {
	weight := r.Weight
	if r.Step.Weight != nil {
		weight = -weight
	}
	event := binary.LittleEndian.AppendUint64(t.writer.AvailableBuffer(), uint64(r.At.UnixNano()))
	event = binary.LittleEndian.AppendUint64(event, maphash.String(t.seed, r.Key))
	_, _ = t.writer.Write(binary.LittleEndian.AppendUint64(event, uint64(weight))) // Flush reports a failure
	t.count++
}

// refusals plays the tape to a limiter, and stops counting once it is past the budget.
func (t *tape) refusals(config spikearrest.Config, budget int64) (refused int64) {
	clock := vclock.New(time.Unix(0, 0))
	config.Clock = clock
	limiter, err := spikearrest.New(config)
	if t.err = errors.Join(t.err, err, t.writer.Flush()); t.err != nil {
		return 0
	}
	defer limiter.Close()
	reader := bufio.NewReaderSize(io.NewSectionReader(t.file, 0, t.count*eventSize), 1<<16)
	var event [eventSize]byte
	for i := int64(0); i < t.count && refused <= budget && t.err == nil; i++ {
		_, t.err = io.ReadFull(reader, event[:])
		clock.AdvanceTo(time.Unix(0, int64(binary.LittleEndian.Uint64(event[:]))))
		weight := int64(binary.LittleEndian.Uint64(event[16:]))
		if -weight > config.Rate.Allow || !limiter.Allow(spikearrest.Request{Key: string(event[8:16]), Weight: max(weight, -weight)}).Allowed {
			refused++
		}
	}
	return refused
}
