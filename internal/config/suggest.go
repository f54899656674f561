package config

import "strings"

// Suggest returns the known word that is closest to name, and the number of edits between the two.
func Suggest(name string, known []string) (guess string, distance int) {
	distance = len(name) + 100
	for _, word := range known {
		if d := editDistance(strings.ToLower(name), word); d < distance {
			guess = word
			distance = d
		}
	}
	return guess, distance
}

func nearestSetting(settings []setting, name string) (guess string, distance int) {
	names := make([]string, len(settings))
	for i, s := range settings {
		names[i] = s.name
	}
	return Suggest(name, names)
}

// editDistance returns the Levenshtein distance between a and b. It keeps only
// one row of the table.
func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			substitution := diagonal
			if a[i] != b[j] {
				substitution++
			}
			insertion := row[j] + 1
			deletion := row[j+1] + 1
			diagonal = row[j+1]
			row[j+1] = min(substitution, insertion, deletion)
		}
	}
	return row[len(b)]
}
