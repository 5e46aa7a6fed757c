package pipeline

import (
	"net/netip"
	"slices"
	"strings"
)

// client is who sent a request. It is worked out when first asked for.
type client struct {
	address netip.Addr
	text    string
}

// PeerTrusted says whether the peer is a trusted proxy, whose X-Forwarded
// headers count.
func (x *Exchange) PeerTrusted() bool { return contains(x.Plan.Trusted, x.Peer) }

// Client returns the client's address: the peer's or, behind trusted proxies,
// the last one in X-Forwarded-For that is not theirs.
func (x *Exchange) Client() netip.Addr {
	if !x.client.address.IsValid() {
		x.client.address = x.Peer
		if x.PeerTrusted() {
			x.client.address = forwardedClient(x.Peer, x.Request.Headers("X-Forwarded-For"), x.Plan.Trusted)
		}
	}
	return x.client.address
}

// ClientIP returns the client's address as text.
func (x *Exchange) ClientIP() string {
	if x.client.text == "" {
		x.client.text = x.PeerText
		if address := x.Client(); address != x.Peer {
			x.client.text = address.String()
		}
	}
	return x.client.text
}

// forwardedClient follows X-Forwarded-For back through the trusted proxies.
func forwardedClient(peer netip.Addr, lines []string, trusted []netip.Prefix) netip.Addr {
	client := peer
	hops := strings.Split(strings.Join(lines, ","), ",")
	for _, hop := range slices.Backward(hops) {
		address, ok := ParseAddress(strings.TrimSpace(hop))
		if !ok {
			break // what lies further left cannot be trusted
		}
		client = address
		if !contains(trusted, address) {
			break
		}
	}
	return client
}

// ParseAddress reads an IP address, with or without a port.
func ParseAddress(text string) (netip.Addr, bool) {
	address, err := netip.ParseAddr(strings.Trim(text, "[]"))
	if err != nil {
		var withPort netip.AddrPort
		withPort, err = netip.ParseAddrPort(text)
		address = withPort.Addr()
	}
	return address.Unmap().WithZone(""), err == nil
}

// AddressKey returns an address as a key. An IPv6 address stands for its /64,
// which is what one subscriber holds.
func AddressKey(text string) string {
	if strings.IndexByte(text, ':') < 0 {
		return text
	}
	address, err := netip.ParseAddr(text)
	if err != nil {
		return text
	}
	return netip.PrefixFrom(address, 64).Masked().String()
}

func contains(networks []netip.Prefix, address netip.Addr) bool {
	for _, network := range networks {
		if network.Contains(address) {
			return true
		}
	}
	return false
}
