// Write Bindery services and clients in JavaScript.
//
// | To                                  | Use                                        |
// | ----------------------------------- | ------------------------------------------ |
// | Be a service or an activity         | `Service` or `Activity`, and `entryPoints` |
// | Reach a service                     | `Context`: `bind`, `connect`, `keepBound`  |
// | Call it                             | `proxy`, or `plain` for a plain interface  |
// | Make an object that others can call | `implement`, `binderFor`                   |
// | Hear of a death, or of time passing | `Context`: `onDeath`, `after`              |
//
// The main module must also have the line `export * from "./sdk/callbacks.js"`.
//
// The garbage collector cannot be relied on to drop a binder, so each has an owner. One that
// your method or handler is handed is lent: `share()` it to keep it or to give it away. Any other
// is yours until you dispose of it, return it, or pass it as a `binder` that is not a `borrow`.

export { Binder, callerHasPermission, callingIdentity, myIdentity } from "bindery:os/ipc@0.1.0";
export { Activity } from "./activity.js";
export { Connection } from "./connection.js";
export { Context } from "./context.js";
export { entryPoints } from "./entry-points.js";
export { ManagerError, RemoteError, WitError } from "./errors.js";
export { queryServices } from "./intent.js";
export { binderFor, implement, objectOf } from "./object.js";
export { plain, proxy } from "./proxy.js";
export { Service } from "./service.js";

/** @typedef {import("./connection.js").Cause} Cause */
/** @typedef {import("./intent.js").Intent} Intent */
/** @typedef {import("./service.js").Start} Start */
/** @typedef {import("./service.js").StartMode} StartMode */

/**
 * @template Api
 * @typedef {import("./object.js").Methods<Api>} Methods
 */

/**
 * @template Api
 * @typedef {import("./proxy.js").Remote<Api>} Remote
 */
