package main

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
)

// callbacks gives the field of sdk.Callbacks that stands in for each of these packages.
var callbacks = map[string]string{
	"export_bindery_os_activity":           "Activity",
	"export_bindery_os_events":             "Events",
	"export_bindery_os_service":            "Service",
	"export_bindery_os_service_connection": "ServiceConnection",
}

const objectType = `
// A BinderObject is an object of %[1]s.
type BinderObject interface {
%[2]s}

// NewBinder makes an object that others can call, and keeps it until the last reference goes.
func NewBinder(object BinderObject) *bindery_sdk.Binder { return bindery_sdk.NewBinder(%[1]q, object) }

func init() { bindery_sdk.Export[BinderObject](%[1]q) }
`

// implementExports replaces each package that the bindings expect under exports/, and that the
// author has not written, with a variable of the same name whose methods are its functions.
func implementExports(exports *source, stubs string) {
	for _, spec := range exports.Imports {
		name, isExport := strings.CutPrefix(importPath(spec), "app/exports/")
		if !isExport {
			continue
		}
		file := path.Join(path.Dir(exports.path), name+"_glue.go")
		stub := parse(path.Join(stubs, name, "wit_bindings.go"))
		methods := methodsOf(stub, stub.functions())
		switch field, isCallback := callbacks[name]; {
		case isWritten(name):
			if methods != nil {
				write(file, fmt.Sprintf("\nfunc init() { bindery_sdk.ExportWritten(%q) }\n", descriptorOf(exports, name)), stub)
			}
		case isCallback:
			exports.remove(spec)
			write(file, fmt.Sprintf("\nvar %s = bindery_sdk.Callbacks.%s\n", name, field), stub)
		case methods != nil:
			exports.remove(spec)
			writeObject(stub, methods, descriptorOf(exports, name))
			write(file, dispatcher(name, methods), stub)
		default:
			fail("the world exports a plain interface, which needs a package exports/%s: start from a copy of %s", name, stub.path)
		}
	}
}

func isWritten(name string) bool {
	files, err := fs.Glob(os.DirFS("exports"), name+"/*.go")
	check(err)
	return len(files) > 0
}

// descriptorOf finds the WIT name, with no version, of the interface that a package implements.
func descriptorOf(exports *source, name string) string {
	callee := regexp.MustCompile(`^` + name + `\.\w+$`)
	directive := regexp.MustCompile(`//go:wasmexport ([^@#]+)`)
	for _, function := range exports.functions() {
		if exports.calls(function, callee) != nil {
			return directive.FindStringSubmatch(exports.textOf(function.Doc))[1]
		}
	}
	panic("the bindings import " + name + " and never call it")
}

func writeObject(stub *source, methods []method, descriptor string) {
	var signatures string
	for _, m := range methods {
		signatures += "\t" + m.signature() + "\n"
	}
	file := path.Join("imports", strings.TrimPrefix(stub.Name.Name, "export_"), "object.go")
	write(file, fmt.Sprintf(objectType, descriptor, signatures), stub)
}

// dispatcher gives the code that passes each call on to the object called.
func dispatcher(name string, methods []method) string {
	types := strings.TrimPrefix(name, "export_")
	code := fmt.Sprintf("\nimport the_interface \"app/imports/%s\"\n", types)
	code += fmt.Sprintf("\ntype dispatch_%[1]s struct{}\n\nvar %[2]s dispatch_%[1]s\n", types, name)
	for _, m := range methods {
		call := fmt.Sprintf("bindery_sdk.Callee[the_interface.BinderObject](the_target).%s(%s)", m.name, m.arguments)
		body := m.body(call, "bindery_sdk.Answer("+unit+"{}, %s)", "bindery_sdk.Answer(%s)")
		const layout = "\nfunc (dispatch_%s) %s(the_target *bindery_sdk.Binder, %s) %s {\n\t%s\n}\n"
		code += fmt.Sprintf(layout, types, m.name, m.parameters, m.result, body)
	}
	return code
}
