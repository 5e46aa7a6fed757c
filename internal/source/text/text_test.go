package text

import (
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
	"testing"
)

func TestDecode(t *testing.T) {
	for _, c := range []struct{ name, data, want string }{
		{"UTF-8", "é\n", "é\n"},
		{"UTF-8 with a mark", "\xef\xbb\xbfa", "a"},
		{"UTF-16LE", "\xff\xfea\x00\xe9\x00", "aé"},
		{"UTF-16BE", "\xfe\xff\x00a", "a"},
		{"UTF-16LE with no mark", "a\x00b\x00", "ab"},
		{"UTF-16BE with no mark", "\x00a\x00b", "ab"},
		{"UTF-32LE", "\xff\xfe\x00\x00a\x00\x00\x00", "a"},
		{"Windows-1252 among UTF-8", "é\x80", "é€"},
		{"line ends", "a\r\nb\rc", "a\nb\nc"},
		{"DOS's end of file", "ab\x1a", "ab"},
		{"empty", "", ""},
	} {
		if got := string(Decode([]byte(c.data))); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}

func TestReadAllStopsAtMaxSize(t *testing.T) {
	for size, wantError := range map[int]bool{MaxSize: false, MaxSize + 1: true} {
		_, err := ReadAll(strings.NewReader(strings.Repeat("a", size)))
		if (err != nil) != wantError {
			t.Errorf("%d bytes: got the error %v", size, err)
		}
	}
}

func TestReadFileDoesNotRepeatTheName(t *testing.T) {
	_, err := ReadFile(filepath.Join(t.TempDir(), "absent.yaml"))
	if !errors.Is(err, fs.ErrNotExist) || strings.Contains(err.Error(), "absent.yaml") {
		t.Errorf("got the error %v", err)
	}
}
