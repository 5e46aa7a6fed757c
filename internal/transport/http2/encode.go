package http2

import (
	"bytes"
	"strconv"
)

// A response's headers are sent as plain literals (RFC 7541, section 6.2.2), with
// no dynamic table. That needs no state, so each stream encodes its own without
// the connection's lock, and nothing is searched or allocated.
const (
	emptyTableUpdate = 0x20 // sets the dynamic table's size to 0
	literalNewName   = 0x00
	literalStatus    = 0x08 // with the name :status, from the static table
	indexedStatusOK  = 0x88
)

func appendStatus(block []byte, status int) []byte {
	if status == 200 {
		return append(block, indexedStatusOK)
	}
	block = append(block, literalStatus, 3)
	return strconv.AppendInt(block, int64(status), 10)
}

// appendFields encodes header lines in the form of HTTP/1.1, which the gateway has written.
func appendFields(block, lines []byte) []byte {
	for len(lines) > 0 {
		colon := bytes.IndexByte(lines, ':')
		end := bytes.IndexByte(lines, '\n')
		name := lines[:colon]
		value := lines[colon+len(": ") : end-len("\r")]
		lines = lines[end+1:]
		if isConnectionSpecific(string(name)) {
			continue
		}
		block = append(block, literalNewName)
		block = appendLength(block, len(name))
		start := len(block)
		block = append(block, name...)
		toLower(block[start:])
		block = appendLength(block, len(value))
		block = append(block, value...)
	}
	return block
}

func toLower(name []byte) {
	for i, b := range name {
		if 'A' <= b && b <= 'Z' {
			name[i] = b + 'a' - 'A'
		}
	}
}

// appendLength appends the length of a string that is not Huffman-coded.
func appendLength(block []byte, length int) []byte {
	const prefixMax = 1<<7 - 1
	if length < prefixMax {
		return append(block, byte(length))
	}
	block = append(block, prefixMax)
	for length -= prefixMax; length > prefixMax; length >>= 7 {
		block = append(block, byte(length)|0x80)
	}
	return append(block, byte(length))
}

// isConnectionSpecific says whether HTTP/2 forbids the header with this canonical name.
func isConnectionSpecific(name string) bool {
	switch name {
	case "Connection", "Keep-Alive", "Proxy-Connection", "Transfer-Encoding", "Upgrade":
		return true
	}
	return false
}
