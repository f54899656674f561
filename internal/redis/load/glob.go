package load

// A glob is a pattern as KEYS reads it.
type glob struct {
	steps []step
	// Redis matches the empty key only with an empty pattern or a lone star.
	matchesEmpty bool
}

// A step is a star, or one byte out of a set.
type step struct {
	star  bool
	bytes [256]bool
}

func compileGlob(pattern string) glob {
	g := glob{matchesEmpty: pattern == "" || pattern == "*"}
	rest := pattern
	for rest != "" {
		var s step
		c := rest[0]
		rest = rest[1:]
		switch {
		case c == '*':
			s.star = true
		case c == '?':
			s.invert()
		case c == '[':
			rest = s.readClass(rest)
		case c == '\\' && rest != "":
			s.bytes[rest[0]] = true
			rest = rest[1:]
		default:
			s.bytes[c] = true
		}
		g.steps = append(g.steps, s)
	}
	return g
}

func (s *step) invert() {
	for c := range s.bytes {
		s.bytes[c] = !s.bytes[c]
	}
}

// readClass reads a class such as [^a-z] from just after its opening bracket, and returns
// the rest of the pattern. The end of the pattern also closes a class.
func (s *step) readClass(p string) (rest string) {
	if p != "" && p[0] == '^' {
		p = p[1:]
		defer s.invert()
	}
	for p != "" {
		switch {
		case p[0] == '\\' && len(p) >= 2:
			s.bytes[p[1]] = true
			p = p[2:]
		case p[0] == ']':
			return p[1:]
		case len(p) >= 3 && p[1] == '-':
			s.addRange(p[0], p[2])
			p = p[3:]
		default:
			s.bytes[p[0]] = true
			p = p[1:]
		}
	}
	return p
}

// addRange adds the bytes between two ends, which may be given in either order.
func (s *step) addRange(from, to byte) {
	// Redis on x86 compares signed bytes.
	a, b := int(int8(from)), int(int8(to))
	for c := min(a, b); c <= max(a, b); c++ {
		s.bytes[byte(c)] = true
	}
}

// matches only ever backtracks to the last star, so its time is linear in the key's length.
func (g glob) matches(key []byte) bool {
	if len(key) == 0 {
		return g.matchesEmpty
	}
	next := 0 // the index of the next step
	// After a mismatch the last star takes one more byte, and matching resumes from these positions.
	stepAfterStar := -1
	byteAfterStar := 0
	for i := 0; i < len(key); {
		stepsLeft := next < len(g.steps)
		switch {
		case stepsLeft && g.steps[next].star:
			next++
			if next == len(g.steps) {
				return true
			}
			stepAfterStar = next
			byteAfterStar = i
		case stepsLeft && g.steps[next].bytes[key[i]]:
			next++
			i++
		case stepAfterStar < 0:
			return false
		default:
			byteAfterStar++
			next = stepAfterStar
			i = byteAfterStar
		}
	}
	for next < len(g.steps) && g.steps[next].star {
		next++
	}
	return next == len(g.steps)
}
