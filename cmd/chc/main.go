// Command chc runs chains of network functions.
package main

import "github.com/chc-nfv/chc/services/cli"

func main() { cli.Main() }
