// Package api is the starter project, in a127's layout. `sluice init` copies it.
package api

import "embed"

// Files holds the folders swagger, helpers and controllers.
//
//go:embed swagger helpers controllers
var Files embed.FS
