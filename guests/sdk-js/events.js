// Timers and death links.

import { cancelTimer, postDelayed } from "bindery:os/manager@0.1.0";
import { readable } from "./errors.js";
import { release } from "./object.js";
import { Table } from "./table.js";

/** @import { Binder } from "bindery:os/ipc@0.1.0" */
/** @import { Scope } from "./scope.js" */

/** @type {Table<() => Promise<void>>} */
const actions = new Table();

/** An action that waits for one event. Cancelling it, or disposing of it, ends the wait. */
export class Pending {
  #scope;
  #token = 0n;
  /** @type {(() => void) | undefined} */
  #cleanUp;

  /**
   * @param {Scope} scope
   * @param {() => unknown} action
   * @param {(token: bigint) => () => void} request Asks for the event, and returns its undoing.
   */
  constructor(scope, action, request) {
    this.#scope = scope;
    // Nothing would ever cancel it.
    if (scope.isDestroyed) return;
    this.#token = actions.add(() => {
      this.cancel();
      return scope.run(action);
    });
    try {
      this.#cleanUp = request(this.#token);
    } catch (error) {
      actions.delete(this.#token);
      throw readable(error);
    }
    scope.owned.add(this);
  }

  cancel() {
    this.#scope.owned.delete(this);
    if (actions.delete(this.#token)) this.#cleanUp?.();
  }

  [Symbol.dispose]() {
    this.cancel();
  }
}

/**
 * @param {Scope} scope
 * @param {number} delayMs
 * @param {() => unknown} action
 */
export function after(scope, delayMs, action) {
  return new Pending(scope, action, (token) => {
    postDelayed(token, BigInt(Math.min(Math.max(Math.ceil(delayMs), 0), Number.MAX_SAFE_INTEGER)));
    return () => cancelTimer(token);
  });
}

/**
 * @param {Scope} scope
 * @param {Binder} binder
 * @param {() => unknown} action
 */
export function onDeath(scope, binder, action) {
  return new Pending(scope, action, (token) => {
    binder.linkToDeath(token);
    // Unlinking takes a reference, and the caller's may be gone by then.
    const kept = binder.share();
    return () => {
      kept.unlinkToDeath(token);
      kept[Symbol.dispose]();
    };
  });
}

/** @type {typeof import("bindery:os/events@0.1.0")} */
export const callbacks = {
  onApplicationCreate() {},
  onBinderDied: (token) => actions.get(token)?.(),
  onBinderReleased: release,
  onTimer: (token) => actions.get(token)?.(),
};
