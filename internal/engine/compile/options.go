package compile

import (
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/tree"
	"github.com/sluice-gateway/sluice/internal/words"
)

// options implements services.Options on a map of the spec.
type options struct {
	c        *compiler
	node     *tree.Node
	owner    string // whose options they are, for messages
	problems *problem.List
	suggest  func(flag string)
	asked    []string
	exact    bool // keys name an answer, so two spellings of a parameter are two keys
}

func (c *compiler) newOptions(node *tree.Node, owner string, problems *problem.List) *options {
	return &options{c: c, node: node, owner: owner, problems: problems, suggest: c.suggestFlag}
}

// nested returns the options in the map that an entry holds.
func (o *options) nested(e tree.Entry) *options {
	inner := &options{c: o.c, node: e.Value, owner: e.Key, problems: o.problems, suggest: o.suggest, exact: o.exact}
	if !e.Value.Is(tree.Map) {
		if !e.Value.IsEmpty() {
			o.problems.Errorf(e.Pos, "%s is %s; write it as a map", e.Key, e.Value.Describe())
		}
		inner.node = tree.NewMap(e.Pos)
	}
	return inner
}

// entry finds an option. One that is null counts as not given.
func (o *options) entry(name string) (tree.Entry, bool) {
	if !slices.Contains(o.asked, name) {
		o.asked = append(o.asked, name)
	}
	e, ok := o.node.Find(name)
	return e, ok && !e.Value.Is(tree.Null)
}

func (o *options) pos(name string) problem.Pos {
	if e, ok := o.node.Find(name); ok {
		if e.Value.Pos.File != e.Pos.File && e.Value.Pos.File != "" { // from a configuration file
			return e.Value.Pos
		}
		return e.Pos
	}
	return o.node.Pos
}

// finish reports the options that nothing asked for. elsewhere lists those
// that belong on the service.
func (o *options) finish(elsewhere []string) {
	seen := map[string]problem.Pos{}
	for _, e := range o.node.Entries {
		is := func(name string) bool { return strings.EqualFold(name, e.Key) }
		first, repeated := seen[strings.ToLower(e.Key)]
		seen[strings.ToLower(e.Key)] = e.Pos
		switch {
		case repeated:
			o.problems.Errorf(e.Pos, "%s is given twice, on %s and on line %d; keep one", e.Key, first.From(e.Pos), e.Pos.Line)
		case slices.ContainsFunc(o.asked, is):
			if e.Value.Is(tree.Null) {
				o.problems.Warnf(e.Pos, "%s has no value, so its default applies; give it one or remove it", e.Key)
			}
		case slices.ContainsFunc(elsewhere, is):
			o.problems.Errorf(e.Pos, "%s cannot be set in %s; move it to the service's options", e.Key, o.owner)
		default:
			known := slices.DeleteFunc(slices.Clone(o.asked), func(name string) bool {
				return problem.Nearest(e.Key, o.asked) != name && slices.Contains([]string{"async", "pipe", "endPoint", "identifierRef", "name"}, name)
			})
			slices.Sort(known)
			o.problems.Errorf(e.Pos, "%s is not an option of %s; %s", e.Key, o.owner, problem.Hint(e.Key, known))
		}
	}
}

func (o *options) Has(name string) bool {
	_, ok := o.entry(name)
	return ok
}

// scalar returns an option's text, with the environment filled in. ok is false
// if the option is absent, or wrong in a way that has been reported.
func (o *options) scalar(name string) (text string, ok bool) {
	e, ok := o.entry(name)
	if !ok {
		return "", false
	}
	if !e.Value.IsScalar() {
		o.Errorf(name, "%s is %s; it takes one fixed value", name, e.Value.Describe())
		return "", false
	}
	var missing problem.List
	text = o.c.expand(e.Value.Plain(), e.Pos, &missing)
	o.problems.Merge(&missing, false)
	return text, len(missing.Errors) == 0
}

func (o *options) String(name, fallback string) string {
	if e, ok := o.entry(name); ok && e.Value.Is(tree.Number) {
		return e.Value.Text // as written: a password of 1e3 is not 1000
	}
	if text, ok := o.scalar(name); ok {
		return text
	}
	return fallback
}

func (o *options) Strings(name string) []string {
	e, _ := o.entry(name)
	var texts []string
	for _, item := range e.Value.Elements() {
		if !item.IsScalar() {
			o.problems.Errorf(item.Pos, "an item of %s is %s; write a list of texts", name, item.Describe())
			continue
		}
		texts = append(texts, o.c.expand(item.Text, item.Pos, o.problems))
	}
	return texts
}

func (o *options) Choice(name, fallback string, choices ...string) string {
	text, ok := o.scalar(name)
	if !ok {
		return fallback
	}
	for _, choice := range choices {
		if word := strings.TrimSpace(text); strings.EqualFold(word, choice) || strings.EqualFold(word, choice+"s") {
			return choice
		}
	}
	o.Errorf(name, "%s cannot be %q; use %s", name, text, words.Or(choices))
	return fallback
}

func (o *options) Int(name string, fallback, least, most int64) int64 {
	text, ok := o.scalar(name)
	if !ok {
		return fallback
	}
	n, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64)
	if err != nil || n < least || n > most {
		o.Errorf(name, "%s is %q; write a whole number from %d to %d", name, text, least, most)
		return fallback
	}
	return n
}

func (o *options) Bool(name string, fallback bool) bool {
	text, ok := o.scalar(name)
	if !ok {
		return fallback
	}
	value, ok := tree.Text(problem.Pos{}, text).Truth()
	if !ok {
		o.Errorf(name, "%s is %q; write true or false", name, text)
		return fallback
	}
	return value
}

func (o *options) Duration(name string, fallback time.Duration) time.Duration {
	text, ok := o.scalar(name)
	if !ok {
		return fallback
	}
	spelled := strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if _, err := strconv.ParseFloat(spelled, 64); err == nil {
		spelled += "ms"
	}
	const longest = 10 * 366 * 24 * time.Hour
	d, err := time.ParseDuration(spelled)
	if err != nil || d < 0 || d > longest {
		o.Errorf(name, "%s is %q; write a time such as 500ms, 2s or 1h, or a number of milliseconds, up to ten years", name, text)
		return fallback
	}
	return d
}

func (o *options) Path(name string) string {
	text, ok := o.scalar(name)
	if !ok {
		return ""
	}
	if text == "" {
		o.Errorf(name, "%s is empty; name a file relative to the spec", name)
		return ""
	}
	return o.c.resolvePath(text)
}

func (o *options) Errorf(name, format string, args ...any) {
	o.problems.Errorf(o.pos(name), format, args...)
}
func (o *options) Warnf(name, format string, args ...any) {
	o.problems.Warnf(o.pos(name), format, args...)
}

func (o *options) ErrorAt(file string, line int, message string) {
	o.problems.Errorf(problem.Pos{File: file, Line: line}, "%s", message)
}

var environment = regexp.MustCompile(`\$(\$?)\{([A-Za-z_]\w*)(:-[^}]*)?\}`)

// expand fills in ${NAME} and ${NAME:-default}. $${NAME} stays as ${NAME}.
func (c *compiler) expand(text string, pos problem.Pos, problems *problem.List) string {
	if !strings.Contains(text, "${") {
		return text
	}
	return environment.ReplaceAllStringFunc(text, func(whole string) string {
		found := environment.FindStringSubmatch(whole)
		value, set := os.LookupEnv(found[2])
		switch {
		case found[1] != "":
			return whole[1:]
		case value == "" && found[3] != "":
			return found[3][len(":-"):]
		case !set:
			problems.Errorf(pos, "the environment variable %s is not set; set it, or write ${%[1]s:-DEFAULT}", found[2])
		}
		return value
	})
}
