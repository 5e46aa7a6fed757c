package window

import "testing"

func TestSizeFollowsUseAndIsBounded(t *testing.T) {
	const span = 1_000_000_000
	var l Log
	now := int64(span)
	for range 300_000 { // 100,000 a second
		now += span / 100_000
		l.Add(now, span, 1)
	}
	if used := l.Used(now, span); used < 100_000 || used > 100_100 || cap(l.marks) > 2*Ticks {
		t.Errorf("under load: %d used, room for %d marks", used, cap(l.marks))
	}
	for range 2 * Ticks {
		now += span
		l.Add(now, span, 1)
	}
	if cap(l.marks) > 8 {
		t.Errorf("when quiet: room for %d marks", cap(l.marks))
	}
}
