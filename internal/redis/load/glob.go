package load

// A glob is a pattern as KEYS reads it.
type glob struct {
	steps []step
	// Redis matches the empty key only with "" and a lone star.
	matchesEmpty bool
}

// A step is a star, or one byte out of a set.
type step struct {
	star  bool
	bytes [256]bool
}

func compileGlob(pattern string) glob {
	g := glob{matchesEmpty: pattern == "" || pattern == "*"}
	for p := pattern; p != ""; {
		var s step
		c := p[0]
		switch p = p[1:]; {
		case c == '*':
			s.star = true
		case c == '?':
			s.invert()
		case c == '[':
			p = s.readClass(p)
		case c == '\\' && p != "":
			s.bytes[p[0]], p = true, p[1:]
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

// readClass returns what follows the class. The pattern's end also closes one.
func (s *step) readClass(p string) string {
	if p != "" && p[0] == '^' {
		p = p[1:]
		defer s.invert()
	}
	for p != "" {
		switch {
		case p[0] == '\\' && len(p) >= 2:
			s.bytes[p[1]], p = true, p[2:]
		case p[0] == ']':
			return p[1:]
		case len(p) >= 3 && p[1] == '-':
			// Redis on x86 compares signed bytes.
			a, b := int(int8(p[0])), int(int8(p[2]))
			for c := min(a, b); c <= max(a, b); c++ {
				s.bytes[byte(c)] = true
			}
			p = p[3:]
		default:
			s.bytes[p[0]], p = true, p[1:]
		}
	}
	return p
}

// matches only ever goes back to the last star, so its time is linear in the key.
func (g glob) matches(key []byte) bool {
	if len(key) == 0 {
		return g.matchesEmpty
	}
	at, afterStar, retry := 0, -1, 0
	for i := 0; i < len(key); {
		switch more := at < len(g.steps); {
		case more && g.steps[at].star:
			if at++; at == len(g.steps) {
				return true
			}
			afterStar, retry = at, i
		case more && g.steps[at].bytes[key[i]]:
			at, i = at+1, i+1
		case afterStar < 0:
			return false
		default:
			retry++
			at, i = afterStar, retry
		}
	}
	for at < len(g.steps) && g.steps[at].star {
		at++
	}
	return at == len(g.steps)
}
