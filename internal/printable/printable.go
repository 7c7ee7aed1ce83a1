// Package printable makes text from peers and file names safe for a terminal.
package printable

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Line returns s as one line, with control characters and invalid UTF-8
// written as Go escapes.
func Line(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if invalid := r == utf8.RuneError && n == 1; !invalid && strconv.IsGraphic(r) {
			b.WriteString(s[:n])
		} else {
			quoted := strconv.Quote(s[:n])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[n:]
	}
	return b.String()
}
