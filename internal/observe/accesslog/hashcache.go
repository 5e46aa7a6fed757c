package accesslog

import (
	"hash/maphash"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

const maxCachedKey = 128

// hashCache keeps what the log shows for some recent keys. A line most often has one
// key several times, and a flood has it in every line.
type hashCache struct {
	slots [256]struct{ key, hash []byte }
	long  []byte // the hash of a key that is not kept
}

var cacheSeed = maphash.MakeSeed()

// get returns bytes that are valid until the next call.
func (c *hashCache) get(plan *pipeline.Plan, key string) []byte {
	if len(key) > maxCachedKey {
		c.long = plan.Mask(c.long[:0], key)
		return c.long
	}
	slot := &c.slots[uint8(maphash.String(cacheSeed, key))]
	if slot.hash == nil || string(slot.key) != key {
		slot.key = append(slot.key[:0], key...)
		slot.hash = plan.Mask(slot.hash[:0], key)
	}
	return slot.hash
}
