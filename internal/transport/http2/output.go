package http2

import (
	"runtime"

	"golang.org/x/net/http2"
)

// output gathers frames, so that those of many streams leave in one write. The
// connection's lock guards it. Its framer writes to memory, which cannot fail.
type output struct {
	framer     *http2.Framer
	pending    []byte
	spare      []byte
	flushing   bool
	hasReplies bool // pending has frames that no stream will flush
	hasHeaders bool // a header block has been sent
}

// maxKeptOutput bounds each of the two buffers between flushes.
const maxKeptOutput = 8 << 10

func (o *output) Write(frame []byte) (int, error) {
	o.pending = append(o.pending, frame...)
	return len(frame), nil
}

func (o *output) settings(maxHead uint32) {
	_ = o.framer.WriteSettings(
		http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: maxOpenStreams},
		http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: maxHead},
		http2.Setting{ID: http2.SettingInitialWindowSize, Val: receiveWindow},
	)
	o.windowUpdate(0, receiveWindow-defaultWindow)
}

func (o *output) settingsAck() {
	_ = o.framer.WriteSettingsAck()
	o.hasReplies = true
}

func (o *output) pingAck(data [8]byte) {
	_ = o.framer.WritePing(true, data)
	o.hasReplies = true
}

func (o *output) windowUpdate(id uint32, increment int) {
	_ = o.framer.WriteWindowUpdate(id, uint32(increment))
	o.hasReplies = true
}

func (o *output) reset(id uint32, code http2.ErrCode) {
	_ = o.framer.WriteRSTStream(id, code)
	o.hasReplies = true
}

func (o *output) goAway(lastID uint32, code http2.ErrCode) {
	_ = o.framer.WriteGoAway(lastID, code, nil)
}

func (o *output) data(id uint32, data []byte, last bool) { _ = o.framer.WriteData(id, last, data) }

func (o *output) headers(id uint32, block []byte, last bool) {
	if !o.hasHeaders {
		o.hasHeaders = true
		block = append([]byte{emptyTableUpdate}, block...)
	}
	size := min(len(block), maxFrameSize)
	_ = o.framer.WriteHeaders(http2.HeadersFrameParam{
		StreamID:      id,
		BlockFragment: block[:size],
		EndStream:     last,
		EndHeaders:    size == len(block),
	})
	for block = block[size:]; len(block) > 0; block = block[size:] {
		size = min(len(block), maxFrameSize)
		_ = o.framer.WriteContinuation(id, size == len(block), block[:size])
	}
}

// flushInBackground has the output written, and does not wait for that.
func (c *Conn) flushInBackground() {
	c.output.hasReplies = false
	if !c.output.flushing && len(c.output.pending) > 0 {
		c.output.flushing = true
		go c.flushAll()
	}
}

func (c *Conn) flushAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.output.pending) > 0 {
		c.writeBatch()
	}
	c.output.flushing = false
}

// flush writes the output from a stream that has sent its last frame, which saves
// starting a goroutine. It first lets the streams that are ready add theirs.
func (c *Conn) flush() {
	if c.output.flushing {
		return
	}
	c.output.flushing = true
	if len(c.streams) > 0 {
		c.mu.Unlock()
		runtime.Gosched()
		c.mu.Lock()
	}
	c.writeBatch()
	c.output.flushing = false
	c.flushInBackground()
}

// writeBatch lets go of the lock while it writes.
func (c *Conn) writeBatch() {
	o := &c.output
	batch := o.pending
	o.pending = o.spare[:0]
	o.spare = nil
	o.hasReplies = false
	if !c.closed {
		c.mu.Unlock()
		_, err := c.socket.TLS.Write(batch)
		if err != nil {
			c.socket.Close() // the reader then ends the connection
		}
		c.mu.Lock()
		c.closed = c.closed || err != nil
	}
	if cap(batch) <= maxKeptOutput || len(o.pending) > 0 {
		o.spare = batch
	}
	if len(batch) >= maxOutput {
		c.wakeStreams()
	}
	c.changed.Broadcast()
}
