package rdb

// The tags of the items in which modules save their data.
const (
	moduleEnd = iota
	moduleSigned
	moduleUnsigned
	moduleFloat
	moduleDouble
	moduleString
)

// A module ID is a name above an encoding version.
const (
	moduleNameLetters = 9
	moduleVersionBits = 10
)

// The class of a key's metadata is a name above a byte of version and flags.
const (
	maxKeyMetadata   = 7
	classNameLetters = 4
	classNameShift   = 8
	classOptional    = 1 // a server without the module may drop the metadata
)

// A moduleName is packed in six bits per letter, the first letter highest.
type moduleName struct {
	bits    uint64
	letters int
}

func (m moduleName) isSet() bool { return m.letters > 0 }

func (m moduleName) String() string {
	const alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	const letterBits = 6
	name := make([]byte, m.letters)
	for i := range name {
		shift := letterBits * (m.letters - 1 - i)
		name[i] = alphabet[(m.bits>>shift)%(1<<letterBits)]
	}
	return string(name)
}

// needModule records that a server needs this module to load the dump.
func (w *walker) needModule(name moduleName) {
	w.module = name
	if !w.ok() {
		return
	}
	w.tally.modules[name] = true
	if len(w.tally.modules) > maxModules {
		w.failf("more than %d modules", maxModules)
	}
}

func (w *walker) readModuleID() {
	id := w.length()
	w.needModule(moduleName{bits: id >> moduleVersionBits, letters: moduleNameLetters})
}

func (w *walker) readModuleValue() {
	w.readModuleID()
	w.skipModuleItems()
}

func (w *walker) refusePreGAModule() {
	w.failf("a module value from a Redis 4.0 release candidate, which no server loads")
}

// readModuleAux reads module data that belongs to no key.
func (w *walker) readModuleAux() {
	w.readModuleID()
	if tag := w.length(); tag != moduleUnsigned {
		w.failf("module data does not say when to load it")
	}
	w.length() // whether it is loaded before or after the keys
	w.skipModuleItems()
}

// readKeyMetadata reads what modules have attached to the next key.
func (w *walker) readKeyMetadata() {
	n := w.length()
	if n > maxKeyMetadata {
		w.failf("a key has %d kinds of metadata", n)
	}
	w.times(n, func() {
		class := w.u32()
		if class&classOptional == 0 {
			w.needModule(moduleName{bits: uint64(class >> classNameShift), letters: classNameLetters})
		}
		w.skipModuleItems()
	})
	if w.layout(w.peekByte()) == nil {
		w.failf("no key follows a key's metadata")
	}
}

func (w *walker) skipModuleItems() {
	for {
		switch tag := w.length(); tag {
		case moduleEnd:
			return
		case moduleSigned, moduleUnsigned:
			w.length()
		case moduleFloat:
			w.skip(4)
		case moduleDouble:
			w.skip(8)
		case moduleString:
			w.skipString()
		default:
			w.failf("unknown tag %d in module data", tag)
		}
	}
}
