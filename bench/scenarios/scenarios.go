// Package scenarios holds the scenario files that are built into vegasctl. Copy one to start a
// scenario of your own.
package scenarios

import "embed"

// Files has a folder for each suite, and in it a TOML file for each scenario.
//
//go:embed papers modern long
var Files embed.FS
