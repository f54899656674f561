package main

// These functions do nothing. A call compiles only while its arguments have the
// type that it names.

// is pins the type of functions, constants and variables.
func is[T any](...T) {}

// fields pins the exact type of fields, given their addresses.
func fields[T any](...*T) {}

// texts pins fields of a string type that an outside program cannot name.
func texts[T ~string](...*T) {}
