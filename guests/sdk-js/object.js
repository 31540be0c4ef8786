// This component's objects, and the calls that come to them.

import { Binder } from "bindery:os/ipc@0.1.0";
import { describe, readable, RemoteError, unlessBug, WitError } from "./errors.js";
import { bindersIn, drop } from "./handles.js";
import { ONE_WAY } from "./one-way.js";
import { Table } from "./table.js";

/**
 * What an object needs for the binder interface `Api`: each function, without its first parameter.
 * @template Api
 * @typedef {{
 *   [Name in keyof Api]: Api[Name] extends (target: Binder, ...args: infer Args) => infer Result
 *     ? (...args: Args) => Result | Promise<Result>
 *     : never
 * }} Methods
 */

/** @type {Table<any>} The object behind each cookie. */
const objects = new Table();
/** @type {Map<object, number>} How many cookies each object has. */
const cookieCounts = new Map();
/** @type {Map<object, string>} The interface of each export, and of each class's prototype. */
const descriptors = new Map();

/**
 * Makes the export for a binder interface. It passes each call to the method of that name,
 * on the object behind the binder.
 *
 *     export const compute = implement("example:calc/compute", Calculator);
 *
 * @param {string} descriptor
 * @param {...Function} classes Those whose objects have this interface, unless told otherwise.
 * @returns {object}
 */
export function implement(descriptor, ...classes) {
  // The bindings ask for each of the interface's functions by name, so no list of them is needed.
  const exported = new Proxy({}, { get: (_, name) => exportFor(descriptor, String(name)) });
  for (const key of [exported, ...classes.map((it) => it.prototype)]) {
    if (!descriptors.has(key)) descriptors.set(key, descriptor);
  }
  return exported;
}

/**
 * Makes a binder whose calls go to `object`. Each has an `id()` of its own.
 *
 * The object is kept until no process refers to it. Then its `onRelease` runs, if it has one.
 *
 * @param {object} object
 * @param {object} [exported] What `implement` returned. By default it is the first that was given
 *   the object's class. If there is none, the binder is a token with no functions.
 */
export function binderFor(object, exported) {
  const descriptor = descriptorOf(exported ?? object);
  cookieCounts.set(object, (cookieCounts.get(object) ?? 0) + 1);
  return new Binder(descriptor, objects.add(object));
}

/**
 * The object behind a binder, if this component made it.
 * @param {Binder} binder
 * @returns {object | undefined}
 */
export function objectOf(binder) {
  return objects.get(binder.cookie() ?? 0n);
}

/** @param {bigint} cookie */
export async function release(cookie) {
  const object = objects.take(cookie);
  const count = cookieCounts.get(object) ?? 0;
  try {
    if (count > 1) cookieCounts.set(object, count - 1);
    else if (cookieCounts.delete(object)) await object.onRelease?.();
  } catch (error) {
    report("onRelease", error);
  }
}

/**
 * @param {object | null} object
 * @returns {string}
 */
function descriptorOf(object) {
  return object ? (descriptors.get(object) ?? descriptorOf(Object.getPrototypeOf(object))) : "";
}

/**
 * @param {string} descriptor
 * @param {string} name
 */
function exportFor(descriptor, name) {
  const key = `${descriptor.split("@")[0]}#${name}`.replaceAll("-", "").toLowerCase();
  return dispatch.bind(undefined, name, ONE_WAY.includes(key));
}

/**
 * @param {string} name
 * @param {boolean} isOneWay
 * @param {Binder} target
 * @param {...unknown} args
 */
async function dispatch(name, isOneWay, target, ...args) {
  const lent = bindersIn(args);
  try {
    const object = /** @type {any} */ (objectOf(target));
    if (typeof object?.[name] !== "function") {
      throw new RemoteError("failed", `this ${target.descriptor()} has no method \`${name}\``);
    }
    const result = await object[name](...args);
    // The caller gets a returned binder, so it is no longer ours to drop.
    if (lent.size) for (const binder of bindersIn(result)) lent.delete(binder);
    return result;
  } catch (error) {
    if (!isOneWay) throw failure(readable(error));
    report(name, error);
  } finally {
    // Borrowed ones too: the bindings would drop those, but leave their finalizers registered.
    lent.add(target).forEach(drop);
  }
}

/**
 * Prints the error of a method that has no caller to return it to. A bug ends the process.
 * @param {string} name
 * @param {unknown} error
 */
function report(name, error) {
  console.error(`${name}: ${unlessBug(error).message}`);
}

/**
 * What to throw to the bindings: a `remote-error` for the caller, or a bug that ends the process.
 * @param {unknown} error
 */
function failure(error) {
  if (error instanceof RemoteError) return error;
  if (error instanceof WitError) {
    return new RemoteError("failed", error.message);
  }
  // The bindings would take any value for a `remote-error`, and report only that it is a bad one.
  const bug = error instanceof Error ? error : new Error(describe(error));
  return Object.defineProperty(bug, "payload", {
    get() {
      throw bug;
    },
  });
}
