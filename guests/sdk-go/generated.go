package sdk

import "fmt"

// Only the code that ./glue writes uses what is in this file.

// Callbacks implements the interfaces of bindery:os that the world exports.
var Callbacks struct {
	Activity          activityCallbacks
	Events            eventCallbacks
	Service           serviceCallbacks
	ServiceConnection connectionCallbacks
}

type binderInterface struct {
	descriptor      string
	isImplementedBy func(any) bool
}

var (
	exported []binderInterface
	written  []string
)

// ExportWritten notes a binder interface that has a package under exports/, which serves any object.
func ExportWritten(descriptor string) { written = append(written, descriptor) }

// Export notes that the world exports a binder interface, whose objects are of the type T.
func Export[T any](descriptor string) {
	exported = append(exported, binderInterface{descriptor, func(value any) bool {
		_, ok := value.(T)
		return ok
	}})
}

// Callee gives the object that is being called.
func Callee[T any](target *Binder) T {
	object, ok := State[T](target)
	if !ok {
		panic(fmt.Sprintf("this object lacks the methods of %s: make it with that package's NewBinder", target.Descriptor()))
	}
	return object
}
