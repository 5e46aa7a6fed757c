// Command sluice is the gateway with no Go helpers or controllers of its own.
package main

import "github.com/sluice-gateway/sluice/gateway/cli"

func main() { cli.Main() }
