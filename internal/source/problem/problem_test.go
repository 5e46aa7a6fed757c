package problem

import "testing"

func TestAt(t *testing.T) {
	for _, c := range []struct {
		line          int
		message, want string
	}{
		{3, "wrong", "a.yaml:3: wrong"},
		{0, "no line", "a.yaml:1: no line"},
		{1, "two\nlines\x1b", `a.yaml:1: two\nlines\x1b`},
	} {
		if got := At(Pos{File: "a.yaml", Line: c.line}, "%s", c.message).Error(); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestListSortsAndDropsRepeats(t *testing.T) {
	early := Pos{File: "a", Line: 2}
	late := Pos{File: "a", Line: 10}
	var list, other List
	list.Warnf(late, "late")
	list.Errorf(late, "late")
	list.Errorf(early, "early")
	list.Errorf(early, "early")
	other.Errorf(early, "demoted")
	list.Merge(&other, true)
	list.Sort()
	if got := list.Error(); got != "a:2: early\na:10: late" {
		t.Errorf("got the errors %q", got)
	}
	if len(list.Warnings) != 1 || list.Warnings[0].Message != "demoted" {
		t.Errorf("got the warnings %v", list.Warnings)
	}
}

func TestHint(t *testing.T) {
	for name, want := range map[string]string{
		"alow":      "did you mean allow?",
		"alolw":     "did you mean allow?",
		"TIME_UNIT": "did you mean time-unit?",
		"colour":    "use allow or time-unit",
	} {
		if got := Hint(name, []string{"allow", "time-unit"}); got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}
