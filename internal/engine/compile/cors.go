package compile

import (
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sluice-gateway/sluice/internal/pipeline"
)

func (c *compiler) compileCORS() {
	if c.spec.CORS == nil {
		return
	}
	o := c.extension("x-a127-cors", c.spec.CORS)
	cors := &pipeline.CORS{
		Headers:     strings.Join(o.headerNames("headers"), ", "),
		Expose:      strings.Join(append([]string{pipeline.ExposedHeaders}, o.headerNames("exposeHeaders")...), ", "),
		Credentials: o.Bool("credentials", false),
		MaxAge:      strconv.FormatInt(o.Int("maxAge", 600, 0, 86400), 10),
	}
	for _, origin := range o.Strings("origins") {
		origin = strings.ToLower(strings.TrimSuffix(origin, "/"))
		_, host, hasScheme := strings.Cut(origin, "://")
		if origin != "*" && origin != "null" && (!hasScheme || strings.Contains(host, "/") || strings.Contains(strings.TrimPrefix(host, "*."), "*")) {
			o.Errorf("origins", "%s is not an origin; write one such as https://app.example.com, https://*.example.com or *", origin)
		}
		cors.Origins = append(cors.Origins, origin)
	}
	if len(cors.Origins) == 0 {
		o.Errorf("origins", "x-a127-cors lists no origins; write origins: [https://app.example.com]")
	}
	if cors.Credentials && slices.Contains(cors.Origins, "*") {
		o.Errorf("credentials", "credentials cannot be allowed for every origin; list the origins")
	}
	o.finish(nil)
	c.Plan.CORS = cors
}

func (o *options) headerNames(option string) []string {
	names := o.Strings(option)
	for _, name := range names {
		if !httpguts.ValidHeaderFieldName(name) {
			o.Errorf(option, "%q is not a header name; write a list of names", name)
		}
	}
	return names
}
