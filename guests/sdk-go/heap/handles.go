package heap

import "runtime"

// Only the generated bindings call the functions in this file.

type resource interface{ Drop() }

var (
	handles int
	// borrows holds what the exported functions in progress have borrowed, the innermost's last.
	borrows []resource
)

// Opened counts a handle that the host has given.
func Opened() { handles++ }

// Closed counts a handle that was dropped or given away.
func Closed() { handles-- }

// Enter begins an exported function, and gives the mark for [Leave].
func Enter() int { return len(borrows) }

// Borrow notes a handle that must be dropped before the exported function returns.
func Borrow[R resource](handle R) R {
	borrows = append(borrows, handle)
	return handle
}

// Leave ends an exported function.
func Leave(mark int) {
	for _, handle := range borrows[mark:] {
		handle.Drop()
	}
	clear(borrows[mark:])
	borrows = borrows[:mark]
	Collect()
}

// KeepAlive is deferred with an imported function's arguments. Otherwise a collection in a nested
// call could drop a handle that the outer call has lent to the host.
func KeepAlive(arguments ...any) { runtime.KeepAlive(arguments) }
