package pipeline

import (
	"fmt"
	"testing"
	"time"

	"github.com/sluice-gateway/sluice/internal/simulate/vclock"
)

type pauseLog struct{ text string }

func (l *pauseLog) SetPaused(paused bool) { l.text += fmt.Sprintf("paused %t;", paused) }
func (l *pauseLog) Streaming(headLatency time.Duration) {
	l.text += fmt.Sprintf("head %s;", headLatency)
}

func TestALongBodyReportsTheTimeToItsHead(t *testing.T) {
	clock := vclock.New(time.Unix(1e9, 0))
	log := &pauseLog{}
	transfer := &Transfer{clock: clock, sentAt: clock.Now(), observers: []pausable{log}}
	transfer.BeginClientWait()
	clock.Advance(time.Second)
	transfer.EndClientWait()
	transfer.UploadEnded()
	clock.Advance(40 * time.Millisecond)
	transfer.AwaitBody()
	clock.Advance(longBody)
	if want := "paused true;paused false;head 40ms;paused true;"; log.text != want {
		t.Errorf("got %q, want %q", log.text, want)
	}
}
