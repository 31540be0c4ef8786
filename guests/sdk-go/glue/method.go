package main

import (
	"fmt"
	"go/ast"
	"strings"
)

// A method is a function of a binder interface, as the SDK shows it: without its first parameter,
// and with an error in place of a remote-error.
type method struct {
	name string
	// Both leave out the object called.
	parameters, arguments string
	// result is the type that the bindings return. It is empty if the call is one-way.
	result string
	// value is the T of a result<T, remote-error>, and otherwise empty.
	value string
}

const unit = "witTypes.Unit"

// methodsOf gives nil unless the file is that of a binder interface.
func methodsOf(s *source, functions []*ast.FuncDecl) (methods []method) {
	for _, function := range functions {
		fields := function.Type.Params.List
		if function.Recv != nil || len(fields) == 0 || s.textOf(fields[0].Type) != "*bindery_os_ipc.Binder" {
			return nil
		}
		var parameters []string
		for _, field := range fields[1:] {
			parameters = append(parameters, s.textOf(field))
		}
		m := method{
			name:       function.Name.Name,
			parameters: strings.Join(parameters, ", "),
			arguments:  strings.Join(names(function.Type.Params)[1:], ", "),
		}
		if results := function.Type.Results; results != nil {
			m.result = s.textOf(results)
			generic, ok := results.List[0].Type.(*ast.IndexListExpr)
			if ok && s.textOf(generic.X) == "witTypes.Result" && s.textOf(generic.Indices[1]) == "bindery_os_ipc.RemoteError" {
				m.value = s.textOf(generic.Indices[0])
			}
		}
		methods = append(methods, m)
	}
	return methods
}

func (m method) signature() string {
	results := m.result
	if m.value == unit {
		results = "error"
	} else if m.value != "" {
		results = "(" + m.value + ", error)"
	}
	return fmt.Sprintf("%s(%s) %s", m.name, m.parameters, results)
}

// body makes a statement of a call. If the call can fail, its answer goes through one of two
// layouts, for a result without a value and with one.
func (m method) body(call, withoutValue, withValue string) string {
	switch {
	case m.result == "":
		return call
	case m.value == "":
		return "return " + call
	case m.value == unit:
		return "return " + fmt.Sprintf(withoutValue, call)
	default:
		return "return " + fmt.Sprintf(withValue, call)
	}
}
