// Command glue joins what wit-bindgen has generated to the SDK. build.sh runs it with the folder
// of wit-bindgen's stubs, which give the signatures of the exported functions.
//
// It makes the bindings use the package heap, gives each binder interface its NewProxy and
// NewBinder, and implements each exported interface that has no folder under exports/.
package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

func main() {
	if len(os.Args) != 2 {
		fail("usage: glue STUBS")
	}
	imports, err := filepath.Glob("imports/*/wit_bindings.go")
	check(err)
	for _, path := range imports {
		bindings := parse(path)
		if !strings.HasPrefix(bindings.Name.Name, "bindery_os_") {
			writeProxy(bindings)
		}
		manageImports(bindings)
		bindings.save()
	}

	exports := parse("exports/wit_exports/wit_exports.go")
	implementExports(exports, os.Args[1])
	manageExports(exports)
	exports.save()
}

func check(err error) {
	if err != nil {
		fail("%v", err)
	}
}

func fail(format string, arguments ...any) {
	fmt.Fprintf(os.Stderr, format+"\n", arguments...)
	os.Exit(1)
}
