package tree

import (
	"bytes"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
	"github.com/sluice-gateway/sluice/internal/source/text"
)

const (
	// MaxDepth is how deeply maps and lists may nest, with aliases followed.
	MaxDepth = 200
	// MaxValues is how many values a file may have.
	MaxValues = 2_000_000
	// MaxExpansion is how many values aliases may add to a file.
	MaxExpansion = 1_000_000
)

// ReadFile reads and parses a file. The error is a problem.Problem.
func ReadFile(path string) (*Node, error) {
	data, err := text.ReadFile(path)
	if err != nil {
		return nil, problem.At(problem.Pos{File: path}, "cannot read the file: %v", err)
	}
	return Parse(path, data)
}

// Parse reads YAML or JSON in any common encoding. An empty file gives a null
// node. The error is a problem.Problem.
func Parse(file string, data []byte) (*Node, error) {
	data = text.Decode(data)
	if estimateValues(data) > MaxValues {
		return nil, problem.At(problem.Pos{File: file}, "the file has more than the limit of about %d values; split it with $ref", MaxValues)
	}
	isJSON := strings.HasSuffix(strings.ToLower(file), ".json")
	if !isJSON && !bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		return parseYAML(file, data)
	}
	node, jsonErr := parseJSON(file, data)
	if jsonErr == nil {
		return node, nil
	}
	node, err := parseYAML(file, data) // YAML's flow style starts with a brace too
	if err != nil && isJSON {
		err = jsonErr
	}
	return node, err
}

// estimateValues counts punctuation, since parsing is what takes the memory.
func estimateValues(data []byte) int {
	count := 0
	for _, mark := range []string{"\n", ",", "[", "{", "- "} {
		count += bytes.Count(data, []byte(mark))
	}
	return count
}

func tooDeep(pos problem.Pos) problem.Problem {
	return problem.At(pos, "nesting is deeper than the limit of %d levels; flatten it with $ref", MaxDepth)
}
