package compile

import (
	"os"
	"regexp"
	"strings"

	"github.com/sluice-gateway/sluice/internal/source/problem"
)

var envReference = regexp.MustCompile(`\$(\$?)\{([A-Za-z_]\w*)(:-[^}]*)?\}`)

// expandEnv fills in ${NAME} and ${NAME:-default}. $${NAME} stays as ${NAME}.
func expandEnv(text string, pos problem.Pos, problems *problem.List) string {
	if !strings.Contains(text, "${") {
		return text
	}
	return envReference.ReplaceAllStringFunc(text, func(reference string) string {
		groups := envReference.FindStringSubmatch(reference)
		escaped := groups[1] != ""
		name := groups[2]
		fallback, hasFallback := strings.CutPrefix(groups[3], ":-")
		value, set := os.LookupEnv(name)
		switch {
		case escaped:
			return reference[1:]
		case value == "" && hasFallback:
			return fallback
		case !set:
			problems.Errorf(pos, "the environment variable %s is not set; set it, or write ${%[1]s:-DEFAULT}", name)
		}
		return value
	})
}
