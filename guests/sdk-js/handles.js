// Dropping binders. The bindings trap on a second drop, and keep no list of what they handed out.

import { Binder } from "bindery:os/ipc@0.1.0";

/**
 * Whether this reference has not been dropped.
 * @param {Binder} binder
 */
export function isOpen(binder) {
  // The bindings keep the handle under a symbol of their own, and clear it in a drop.
  return Object.getOwnPropertySymbols(binder).some((key) => Reflect.get(binder, key) !== undefined);
}

/** @param {Binder | undefined} binder */
export function drop(binder) {
  if (binder && isOpen(binder)) binder[Symbol.dispose]();
}

/** @type {WeakSet<Binder>} */
const retiredDead = new WeakSet();

/**
 * Drops a binder that another replaces. If its object has died, its proxies go on saying so.
 * @param {Binder | undefined} binder
 */
export function retire(binder) {
  if (binder && isOpen(binder) && !binder.isAlive()) retiredDead.add(binder);
  drop(binder);
}

/** @param {Binder} binder */
export function wasRetiredDead(binder) {
  return retiredDead.has(binder);
}

/**
 * The binders at any depth in a value.
 * @param {unknown} value
 */
export function bindersIn(value) {
  /** @type {Set<Binder>} */
  const binders = new Set();
  // A set's loop also visits what is added meanwhile, and each once, so a cycle does no harm.
  const parts = new Set([value]);
  for (const part of parts) {
    if (part instanceof Binder) {
      binders.add(part);
    } else if (typeof part === "object" && part && !ArrayBuffer.isView(part)) {
      const inner = Symbol.iterator in part ? part : Object.values(part);
      for (const it of /** @type {Iterable<unknown>} */ (inner)) {
        if (typeof it === "object") parts.add(it);
      }
    }
  }
  return binders;
}
