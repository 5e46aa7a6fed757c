package socket

import (
	"crypto/tls"
	"errors"
	"net"
)

// StartTLSServer puts TLS on the connection. The caller must then complete the
// handshake. peer is what the TLS connection gives as its remote address.
func (c *Conn) StartTLSServer(config *tls.Config, peer net.Addr) {
	c.TLS = tls.Server(c.newRecords(peer), config)
}

// StartTLSClient is like StartTLSServer, for the other side.
func (c *Conn) StartTLSClient(config *tls.Config) {
	c.TLS = tls.Client(c.newRecords(c.RemoteAddr()), config)
}

func (c *Conn) newRecords(peer net.Addr) *records {
	r := &records{TCPConn: c.TCPConn, conn: c, peer: peer}
	r.onReadable = r.tryRead
	r.onWritable = r.tryWrite
	c.records = r
	return r
}

func (c *Conn) receiveTLS(fd uintptr, p []byte) (int, error) {
	r := c.records
	r.polling = true
	r.fd = fd
	r.drained = false
	defer func() { r.polling = false }()
	total := 0
	for total < len(p) {
		n, err := c.TLS.Read(p[total:])
		total += n
		if errors.Is(err, errWouldBlock) || err != nil && total > 0 { // a real error comes again
			break
		}
		if err != nil {
			return 0, err
		}
	}
	return total, nil
}

// errWouldBlock is temporary, so crypto/tls keeps a record that is incomplete and
// goes on with it at the next read.
var errWouldBlock net.Error = wouldBlock{}

type wouldBlock struct{}

func (wouldBlock) Error() string   { return "nothing more has arrived" }
func (wouldBlock) Timeout() bool   { return true }
func (wouldBlock) Temporary() bool { return true }

// records is the connection under TLS. Its reads wait as usual, except within
// Conn.Receive. crypto/tls makes one read and one write at a time.
type records struct {
	*net.TCPConn
	conn *Conn
	peer net.Addr

	polling bool // Conn.Receive is under way
	fd      uintptr
	drained bool // a read has not filled its buffer, so another would find nothing

	// The callbacks are made once, and take their arguments from here.
	onReadable func(fd uintptr) bool
	onWritable func(fd uintptr)
	input      []byte
	received   int
	readErr    error
	output     []byte
	writeErr   error
}

func (r *records) RemoteAddr() net.Addr { return r.peer }

func (r *records) Read(p []byte) (int, error) {
	if r.polling {
		return r.poll(p)
	}
	r.input = p
	err := r.conn.Raw.Read(r.onReadable)
	r.input = nil
	if err != nil {
		return 0, err
	}
	return r.received, r.readErr
}

func (r *records) poll(p []byte) (int, error) {
	if r.drained {
		return 0, errWouldBlock
	}
	n, err := receive(r.fd, p)
	r.drained = n < len(p)
	if n == 0 && err == nil {
		return 0, errWouldBlock
	}
	return n, err
}

func (r *records) tryRead(fd uintptr) (done bool) {
	r.received, r.readErr = receive(fd, r.input)
	return r.received > 0 || r.readErr != nil
}

func (r *records) Write(p []byte) (int, error) {
	r.output = p
	err := r.conn.Raw.Control(r.onWritable)
	rest := r.output
	r.output = nil
	if err == nil {
		err = r.writeErr
	}
	if err == nil && len(rest) > 0 {
		err = r.conn.sendSlowly(rest)
	}
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (r *records) tryWrite(fd uintptr) { r.output, r.writeErr = trySend(fd, r.output) }
