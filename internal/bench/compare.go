package bench

import (
	"maps"
	"slices"
)

// comparisonTable has a column for each controller. It is nil unless the cases
// sweep several, and there are no published figures to show beside them.
func comparisonTable(cases []Case) table {
	var controllers, labels []string
	byCell := map[[2]string]*Case{}
	for i, c := range cases {
		rest := Case{Params: maps.Clone(c.Params)}
		delete(rest.Params, "cc")
		cell := [2]string{rest.Label(), c.Params["cc"]}
		if byCell[cell] != nil || slices.ContainsFunc(c.Measures, func(m Measure) bool { return m.Paper != nil || m.NS2 != nil }) {
			return nil
		}
		byCell[cell], labels, controllers = &cases[i], appendNew(labels, cell[0]), appendNew(controllers, cell[1])
	}
	if len(controllers) < 2 || len(labels)*len(controllers) != len(cases) {
		return nil
	}
	t := table{slices.Concat([]string{"measure", "case"}, controllers, []string{"target"})}
	for i, m := range cases[0].Measures {
		for _, label := range labels {
			row := []string{m.Name, label}
			for _, controller := range controllers {
				text := "-"
				if v := byCell[[2]string{label, controller}].Measures[i]; v.Runs > 0 {
					text = withSpread(v.Mean, v.StdDev)
				}
				row = append(row, text)
			}
			t.add(append(row, m.Target)...)
			m.Name, m.Target = "", ""
		}
	}
	return t
}

func appendNew(list []string, s string) []string {
	if slices.Contains(list, s) {
		return list
	}
	return append(list, s)
}
