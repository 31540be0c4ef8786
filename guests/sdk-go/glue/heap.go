package main

import (
	"go/ast"
	"regexp"
	"strings"
)

var (
	importCall = regexp.MustCompile(`^wasm_import_\w+$`)
	dropCall   = regexp.MustCompile(`^resourceDrop\w+$`)
	openCall   = regexp.MustCompile(`^witRuntime\.MakeHandle$`)
	takeCall   = regexp.MustCompile(`^self\.handle\.Take$`)
	borrowCall = regexp.MustCompile(`^\w+\.\w+FromBorrowHandle$`)
)

// manageImports makes imported functions collect garbage, and imported resources count their handles.
func manageImports(s *source) {
	for _, function := range s.functions() {
		start := function.Body.Lbrace + 1
		switch {
		case s.calls(function, importCall) != nil:
			arguments := append(names(function.Recv), names(function.Type.Params)...)
			s.insert(start, "bindery_heap.Collect(); defer bindery_heap.KeepAlive("+strings.Join(arguments, ", ")+");")
		case s.calls(function, openCall) != nil:
			s.insert(start, "bindery_heap.Opened();")
		case s.calls(function, takeCall) != nil:
			s.insert(start, "bindery_heap.Closed();")
		}
		for _, call := range s.calls(function, dropCall) {
			s.insert(call.Pos(), "bindery_heap.Closed(); ")
		}
	}
	importHeap(s)
}

// manageExports makes exported functions drop what they borrow, and then collect garbage.
func manageExports(s *source) {
	for _, function := range s.functions() {
		name := function.Name.Name
		// A post-return function may not call the host.
		if !strings.HasPrefix(name, "wasm_export_") || strings.HasPrefix(name, "wasm_export_post_return_") {
			continue
		}
		s.insert(function.Body.Lbrace+1, "defer bindery_heap.Leave(bindery_heap.Enter());")
		for _, call := range s.calls(function, borrowCall) {
			// A borrow of the component's own resource is not a handle.
			if !strings.HasPrefix(s.textOf(call), "export_") {
				s.insert(call.Pos(), "bindery_heap.Borrow(")
				s.insert(call.End(), ")")
			}
		}
	}
	importHeap(s)
}

func importHeap(s *source) {
	if len(s.edits) > 0 {
		s.insert(s.Name.End(), `; import bindery_heap "app/sdk/heap"`)
	}
}

func names(fields *ast.FieldList) (names []string) {
	if fields != nil {
		for _, field := range fields.List {
			for _, name := range field.Names {
				names = append(names, name.Name)
			}
		}
	}
	return names
}
