package message

import "strings"

// Cookies returns the values of one cookie in the lines of a Cookie header. It
// keeps those that net/http would drop, such as one with a quote or a backslash
// in it, since they still reach the back end.
func Cookies(lines []string, name string) []string {
	var values []string
	for _, line := range lines {
		for pair := range strings.SplitSeq(line, ";") {
			key, value, _ := strings.Cut(pair, "=")
			if strings.TrimSpace(key) == name {
				values = append(values, trimQuotes(strings.TrimSpace(value)))
			}
		}
	}
	return values
}

func trimQuotes(value string) string {
	if len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
		return value[1 : len(value)-1]
	}
	return value
}
