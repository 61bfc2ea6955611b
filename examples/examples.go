// Package examples holds the example chain files.
package examples

import "embed"

// Files has each example under its file name, such as "nat.yaml".
//
//go:embed *.yaml
var Files embed.FS
