package printable

import "testing"

func TestLine(t *testing.T) {
	for in, want := range map[string]string{
		`plain "café" \ 日本`: `plain "café" \ 日本`,
		"a\nb\r":            `a\nb\r`,
		"\x1b[2J\u009b":     `\x1b[2J\u009b`,
		"\xff\xfe":          `\xff\xfe`,
		"gpj.\u202eexe":     `gpj.\u202eexe`,
	} {
		if got := Line(in); got != want {
			t.Errorf("Line(%q) = %s, want %s", in, got, want)
		}
	}
}
