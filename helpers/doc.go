// Package helpers is what a gateway's Go helper functions see: the request,
// its variables, and the registry that gives each function its name.
//
// A helper computes a value, such as a key or a weight, that the built-in
// variables cannot express:
//
//	reg := helpers.NewRegistry()
//	reg.Register("spikearrest", "setKey", func(r *helpers.Request) (string, error) {
//		return r.Header("X-Tenant") + "/" + r.Query("name"), nil
//	})
//
// A spec then names it wherever a value is allowed:
//
//	key: {helper: spikearrest, function: setKey}
//
// To test a helper, call it with NewRequest(&Message{...}).
package helpers
