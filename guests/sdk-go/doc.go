// Package sdk is for writing Bindery services and clients in Go. `bindery sdk` replaces this
// folder, so keep your own code outside it.
//
//   - To be a service or an activity, call [RegisterService] or [RegisterActivity] from init.
//   - To reach a service, use [Context.Connect], [Context.Bind] or [Context.KeepBound].
//   - To call an object, use NewProxy from its interface's package under app/imports.
//   - To make an object that others can call, use NewBinder from that package.
//   - To hear of time passing, or of a death, use [Context.After] or [Context.OnDeath].
//
// # Nested calls
//
// While a two-way call waits for its answer, the callee may call this component back. So an
// object's state may change across a call, and a mutex must not be held over one.
// Lifecycle methods, connection events, timers and death links never run nested.
package sdk
