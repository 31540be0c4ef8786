package main

import (
	"fmt"
	"go/ast"
	"path"
	"slices"
)

const proxyType = `
// A BinderProxy calls one object of this interface.
type BinderProxy struct{ binder *bindery_sdk.Binder }

// NewProxy gives the methods of the object that a binder refers to.
func NewProxy(binder *bindery_sdk.Binder) BinderProxy { return BinderProxy{binder} }
`

// writeProxy adds NewProxy to an imported interface, if it is a binder interface.
func writeProxy(bindings *source) {
	imported := slices.DeleteFunc(bindings.functions(), func(function *ast.FuncDecl) bool {
		return bindings.calls(function, importCall) == nil
	})
	methods := methodsOf(bindings, imported)
	if methods == nil {
		return
	}
	code := proxyType
	for _, m := range methods {
		call := fmt.Sprintf("%s(the_proxy.binder, %s)", m.name, m.arguments)
		body := m.body(call, "bindery_sdk.Check(%s)", "bindery_sdk.Unwrap(%s)")
		code += fmt.Sprintf("\nfunc (the_proxy BinderProxy) %s {\n\t%s\n}\n", m.signature(), body)
	}
	write(path.Join(path.Dir(bindings.path), "proxy.go"), code, bindings)
}
