package socket

import "net"

// Proxied is a connection that a load balancer relays for a client. Its PROXY
// header has been read, and nothing after it.
type Proxied struct {
	*net.TCPConn
	Client *net.TCPAddr
}

// RemoteAddr returns the client's address, not the load balancer's.
func (p *Proxied) RemoteAddr() net.Addr { return p.Client }

// TCP returns the socket of a plain or a Proxied connection.
func TCP(conn net.Conn) (*net.TCPConn, bool) {
	if proxied, ok := conn.(*Proxied); ok {
		return proxied.TCPConn, true
	}
	tcp, ok := conn.(*net.TCPConn)
	return tcp, ok
}
