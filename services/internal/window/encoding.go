package window

import "encoding/binary"

// Append adds the log in its stored form, which is uvarints: the number of
// marks, and for each the time since the one before and its weight.
func (l *Log) Append(b []byte) []byte {
	live := l.marks[l.head:]
	b = binary.AppendUvarint(b, uint64(len(live)))
	previous := mark{total: l.expired}
	for _, m := range live {
		b = binary.AppendUvarint(b, uint64(m.at-previous.at))
		b = binary.AppendUvarint(b, uint64(m.total-previous.total))
		previous = m
	}
	return b
}

// Decode reads what Append added.
func Decode(b []byte) (l *Log, ok bool) {
	ok = true
	next := func() int64 {
		n, size := binary.Uvarint(b)
		ok = ok && size > 0
		b = b[max(size, 0):]
		return int64(n)
	}
	count := next()
	if count < 0 || count > int64(len(b)) {
		return nil, false
	}
	l = &Log{marks: make([]mark, count)}
	var m mark
	for i := range l.marks {
		m.at += next()
		m.total += next()
		l.marks[i] = m
	}
	return l, ok && len(b) == 0
}
