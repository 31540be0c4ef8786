// Package export_test_tally_notes is a plain interface, written as wit-bindgen expects it.
package export_test_tally_notes

import types "go.bytecodealliance.org/pkg/wit/types"

func Measure(text string) types.Result[uint32, string] {
	if text == "" {
		return types.Err[uint32]("there is no text")
	}
	return types.Ok[uint32, string](uint32(len(text)))
}
