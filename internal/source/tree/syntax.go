package tree

import (
	"bytes"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/sluice-gateway/sluice/internal/source/problem"
)

var (
	yamlLine      = regexp.MustCompile(`(?i)\bline (\d+):? ?`)
	unknownAnchor = regexp.MustCompile(`unknown anchor '(.*)' referenced`)
)

// syntaxProblem gives the YAML parser's error a line and a fix.
func syntaxProblem(file string, data []byte, err error) problem.Problem {
	pos := problem.Pos{File: file}
	message := strings.TrimPrefix(err.Error(), "yaml: ")
	if found := yamlLine.FindStringSubmatch(message); found != nil {
		pos.Line, _ = strconv.Atoi(found[1]) // it is all digits
		message = strings.Replace(message, found[0], "", 1)
	}
	var fix string
	anchor := unknownAnchor.FindStringSubmatch(message)
	switch {
	case anchor != nil:
		pos.Line = lineAt(data, bytes.Index(data, []byte("*"+anchor[1])))
		fix = "define &" + anchor[1] + " above its first use, or quote the text"
	case strings.Contains(message, "control characters"):
		pos.Line = lineAt(data, bytes.IndexFunc(data, isForbiddenControl))
		fix = "remove it, or save the file as UTF-8 text"
	case strings.Contains(message, "max depth"):
		return tooDeep(pos)
	default:
		fix = guessFix(data, pos.Line)
	}
	return problem.At(pos, "this is not valid YAML: %s; %s", message, fix)
}

// guessFix looks for what pasting leaves behind. The parser may name the line before the cause.
func guessFix(data []byte, line int) string {
	if space := bytes.Index(data, []byte("\u00a0")); space >= 0 && lineAt(data, space) <= line+1 {
		return "replace the no-break space on line " + strconv.Itoa(lineAt(data, space)) + " with a plain one"
	}
	if bytes.HasPrefix(data, []byte("```")) {
		return "remove the ``` lines around it"
	}
	if tab := bytes.Index(data, []byte("\n\t")); tab >= 0 && lineAt(data, tab+1) <= line+1 {
		return "indent with spaces, not tabs"
	}
	return "check the indentation, quotes and brackets on and after this line"
}

func isForbiddenControl(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }

// lineAt returns the line of a byte, or 1 for a negative offset.
func lineAt(data []byte, offset int) int {
	return bytes.Count(data[:max(offset, 0)], []byte("\n")) + 1
}
