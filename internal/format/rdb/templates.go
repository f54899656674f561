package rdb

import "bytes"

func isTemplateHash(typ byte, l *layout) bool { return l.typ == Hash && typ >= typeTemplateListpack }

// readNames reads a count, and that many field names.
func (e *editor) readNames() (names [][]byte) {
	e.each(func() { names = append(names, e.readString(nil)) })
	return names
}

// storeTemplate reads a hash template, and keeps its field names for openTemplateHash.
func (e *editor) storeTemplate() {
	id := e.length()
	names := e.readNames()
	e.templateNames[id] = names
	e.defineTemplate(id, uint64(len(names)))
}

// readOwnNames reads the field names that a hash holds itself.
func (e *editor) readOwnNames() (names [][]byte) {
	asStrings := e.readFlag()
	if asStrings {
		return e.readNames()
	}
	for _, name := range e.unpackListpack(1) {
		names = append(names, bytes.Clone(name))
	}
	return names
}

const templateMismatch = "a hash does not fit its template"

// openTemplateHash returns the field names of a template hash, and its values if they are packed.
// If they are not, the caller must read one string for each name.
func (e *editor) openTemplateHash(typ byte) (names, packedValues [][]byte) {
	var idAndValues [][]byte
	switch typ {
	case typeTemplateListpack:
		names = e.readOwnNames()
		idAndValues = e.unpackListpack(1)
	case typeTemplateListpackRef:
		idAndValues = e.unpackListpack(1)
		if len(idAndValues) > 0 {
			id := uint64(numberOrZero(idAndValues[0], 64))
			names = e.templateNames[id]
		}
	case typeTemplateStrings:
		names = e.readOwnNames()
	case typeTemplateStringsRef:
		id := e.length()
		names = e.templateNames[id]
	}

	packed := typ == typeTemplateListpack || typ == typeTemplateListpackRef
	switch {
	case len(names) == 0, packed && len(idAndValues) != 1+len(names):
		e.failf(templateMismatch)
		return nil, nil
	case packed:
		return names, idAndValues[1:]
	}
	return names, nil
}
