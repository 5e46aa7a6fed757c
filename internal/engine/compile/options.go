package compile

import (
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
	compiler    *compiler
	node        *tree.Node
	owner       string // whose options they are, for messages
	problems    *problem.List
	suggestFlag func(flag string)
	known       []string // the names that have been looked up; any other is a mistake
	exactKeys   bool     // keys name an answer, so two spellings of a parameter are two keys

	readsResponse bool // set while ResponseValue reads an option
	// reread reads these options again, on a throwaway instance of the service.
	// It is nil for options that belong to no service.
	reread  func(*options)
	service *Service
	trial   attributeTrial
}

func (c *compiler) newOptions(node *tree.Node, owner string, problems *problem.List) *options {
	return &options{compiler: c, node: node, owner: owner, problems: problems, suggestFlag: c.suggestFlag}
}

// extensionOptions returns the options of one of the root's extensions.
func (c *compiler) extensionOptions(name string, node *tree.Node) *options {
	pos := c.firstLine()
	if node != nil {
		pos = node.Pos
	}
	root := c.newOptions(nil, "", &c.Problems)
	return root.nested(tree.Entry{Key: name, Pos: pos, Value: node})
}

// nested returns the options in the map that an entry holds.
func (o *options) nested(e tree.Entry) *options {
	inner := o.compiler.newOptions(e.Value, e.Key, o.problems)
	inner.suggestFlag = o.suggestFlag
	inner.exactKeys = o.exactKeys
	if !e.Value.Is(tree.Map) {
		if !e.Value.IsEmpty() {
			o.problems.Errorf(e.Pos, "%s is %s; write it as a map", e.Key, e.Value.Describe())
		}
		inner.node = tree.NewMap(e.Pos)
	}
	return inner
}

// accept makes an option known without reading it.
func (o *options) accept(name string) {
	if !slices.Contains(o.known, name) {
		o.known = append(o.known, name)
	}
}

// entry finds an option. One that is null counts as not given.
func (o *options) entry(name string) (tree.Entry, bool) {
	o.accept(name)
	e, ok := o.node.Find(name)
	return e, ok && !e.Value.Is(tree.Null)
}

func (o *options) pos(name string) problem.Pos {
	e, ok := o.node.Find(name)
	if !ok {
		return o.node.Pos
	}
	fromConfigFile := e.Value.Pos.File != "" && e.Value.Pos.File != e.Pos.File
	if fromConfigFile {
		return e.Value.Pos
	}
	return e.Pos
}

// reportUnknown reports the options that nothing has looked up, and those that
// are repeated or null. serviceOnly lists those that belong on the service.
func (o *options) reportUnknown(serviceOnly []string) {
	seen := map[string]problem.Pos{}
	for _, e := range o.node.Entries {
		first, repeated := seen[strings.ToLower(e.Key)]
		seen[strings.ToLower(e.Key)] = e.Pos
		switch {
		case repeated:
			o.problems.Errorf(e.Pos, "%s is given twice, on %s and on line %d; keep one", e.Key, first.From(e.Pos), e.Pos.Line)
		case containsFold(o.known, e.Key):
			if e.Value.Is(tree.Null) {
				o.problems.Warnf(e.Pos, "%s has no value, so its default applies; give it one or remove it", e.Key)
			}
		case containsFold(serviceOnly, e.Key):
			o.problems.Errorf(e.Pos, "%s cannot be set in %s; move it to the service's options", e.Key, o.owner)
		default:
			o.problems.Errorf(e.Pos, "%s is not an option of %s; %s", e.Key, o.owner, o.hintFor(e.Key))
		}
	}
}

func containsFold(names []string, name string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return strings.EqualFold(other, name) })
}

// legacyOptions are read for the sake of Apigee's files. A hint offers one only
// to correct its spelling.
var legacyOptions = []string{"async", "pipe", "endPoint", "identifierRef", "name"}

func (o *options) hintFor(unknown string) string {
	nearest := problem.Nearest(unknown, o.known)
	var candidates []string
	for _, name := range o.known {
		if name == nearest || !slices.Contains(legacyOptions, name) {
			candidates = append(candidates, name)
		}
	}
	slices.Sort(candidates)
	return problem.Hint(unknown, candidates)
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
	return o.expandScalar(e)
}

// expandScalar fills the environment in. ok is false if a variable is not set,
// which it reports.
func (o *options) expandScalar(e tree.Entry) (text string, ok bool) {
	var missing problem.List
	text = expandEnv(e.Value.Plain(), e.Pos, &missing)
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
		texts = append(texts, expandEnv(item.Text, item.Pos, o.problems))
	}
	return texts
}

func (o *options) Choice(name, fallback string, choices ...string) string {
	text, ok := o.scalar(name)
	if !ok {
		return fallback
	}
	word := strings.TrimSpace(text)
	for _, choice := range choices {
		if strings.EqualFold(word, choice) || strings.EqualFold(word, choice+"s") {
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
	return o.compiler.resolvePath(text)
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
