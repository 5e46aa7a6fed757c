package state

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
)

// The file is a bbolt database with two buckets. Numbers are big-endian.
//
//	meta:   "version" -> the format's version, in decimal digits
//	        "header"  -> secret (16 bytes), number of chunks (8), checksum (4)
//	chunks: table's name, part (2), sequence (8) -> expiry (8), data, checksum (4)
//
// A checksum is the CRC-32C of the key and the rest of the value. bbolt has none
// for its data, and would not notice a changed count or a missing chunk.
//
// The version also covers what the tables put in a chunk's data.
const formatVersion = 1

var (
	metaBucket   = []byte("meta")
	chunksBucket = []byte("chunks")
	versionKey   = []byte("version")
	headerKey    = []byte("header")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	errChecksum = errors.New("a record does not match its checksum")
)

const (
	partSize     = 2
	sequenceSize = 8
	expirySize   = 8
	countSize    = 8
)

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

func appendChecksum(key, value []byte) []byte {
	return binary.BigEndian.AppendUint32(value, checksum(key, value))
}

// cutChecksum returns the value without its checksum, if that matches.
func cutChecksum(key, value []byte) (rest []byte, ok bool) {
	end := len(value) - crc32.Size
	if end < 0 {
		return nil, false
	}
	return value[:end], binary.BigEndian.Uint32(value[end:]) == checksum(key, value[:end])
}

func encodeHeader(secret Secret, chunks int64) []byte {
	return appendChecksum(headerKey, binary.BigEndian.AppendUint64(secret[:], uint64(chunks)))
}

func decodeHeader(value []byte) (secret Secret, chunks int64, err error) {
	value, ok := cutChecksum(headerKey, value)
	if !ok || len(value) != len(secret)+countSize {
		return secret, 0, errChecksum
	}
	return Secret(value), int64(binary.BigEndian.Uint64(value[len(secret):])), nil
}

// keyPrefix is the key of each chunk of the same part, less the sequence.
func (c change) keyPrefix() []byte { return binary.BigEndian.AppendUint16([]byte(c.table), c.Part) }

func (c change) encode(sequence uint64) (key, value []byte) {
	key = binary.BigEndian.AppendUint64(c.keyPrefix(), sequence)
	value = make([]byte, 0, expirySize+len(c.Data)+crc32.Size)
	value = binary.BigEndian.AppendUint64(value, uint64(c.Expires))
	value = append(value, c.Data...)
	return key, appendChecksum(key, value)
}

// decodeChange returns a copy, which outlives the transaction.
func decodeChange(key, value []byte) (change, error) {
	value, ok := cutChecksum(key, value)
	nameSize := len(key) - partSize - sequenceSize
	if !ok || nameSize < 0 || len(value) < expirySize {
		return change{}, errChecksum
	}
	chunk := Chunk{
		Part:    binary.BigEndian.Uint16(key[nameSize:]),
		Expires: int64(binary.BigEndian.Uint64(value)),
		Data:    bytes.Clone(value[expirySize:]),
	}
	return change{string(key[:nameSize]), chunk}, nil
}
