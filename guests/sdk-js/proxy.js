// Calls through imported interfaces, with errors that read as errors.

import { readable, RemoteError } from "./errors.js";
import { drop, isOpen, wasRetiredDead } from "./handles.js";

/** @import { Binder } from "bindery:os/ipc@0.1.0" */

/**
 * An object with the binder interface `Api`. Disposing of it drops its binder.
 * @template Api
 * @typedef {Disposable & {
 *   [Name in keyof Api]: Api[Name] extends (target: Binder, ...args: infer Args) => infer Result
 *     ? (...args: Args) => Result
 *     : never
 * }} Remote
 */

/**
 * The functions of a binder interface, as methods that call `binder` and throw `RemoteError`.
 * It takes no reference of its own, so it works for as long as `binder` does.
 *
 *     import * as compute from "example:calc/compute@0.1.0";
 *     proxy(compute, binder).add(1, 1);
 *
 * @template {object} Api
 * @param {Api} api
 * @param {Binder} binder
 * @returns {Remote<Api>}
 */
export function proxy(api, binder) {
  const methods = wrap(api, (call, args) => {
    if (isOpen(binder)) return call(binder, ...args);
    if (wasRetiredDead(binder)) throw new RemoteError("dead-object");
    throw new TypeError("this binder was dropped: to keep one that is lent, call share() on it");
  });
  return Object.assign(methods, { [Symbol.dispose]: () => drop(binder) });
}

/**
 * A plain interface whose functions throw `WitError`, or `RemoteError` where that is their error.
 * @template {object} Api
 * @param {Api} api
 * @returns {Api}
 */
export function plain(api) {
  return wrap(api, (call, args) => call(...args));
}

/**
 * @param {object} api
 * @param {(call: Function, args: unknown[]) => unknown} invoke
 * @returns {any}
 */
function wrap(api, invoke) {
  const entries = Object.entries(api).map(([name, call]) => {
    const method = (/** @type {unknown[]} */ ...args) => {
      try {
        return invoke(call, args);
      } catch (error) {
        throw readable(error);
      }
    };
    const isResource = /^[A-Z]/.test(name);
    return [name, isResource ? call : method];
  });
  return Object.fromEntries(entries);
}
