//go:build race

package testenv

// Race says whether the race detector is on. It slows tests, and makes pools drop items.
const Race = true
