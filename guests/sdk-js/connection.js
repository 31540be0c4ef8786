import { ask, RemoteError } from "./errors.js";
import { drop, isOpen, retire } from "./handles.js";
import { Table } from "./table.js";

/** @import { Binder } from "bindery:os/ipc@0.1.0" */
/** @import { Scope } from "./scope.js" */

/** @typedef {import("bindery:os/service-connection@0.1.0").Cause} Cause */

/**
 * None of these runs before the current callback has returned.
 * @typedef {object} Handlers
 * @property {(binder: Binder) => unknown} [onConnected] Runs again after each restart.
 * @property {(cause: Cause) => unknown} [onDisconnected] The connection may connect again.
 * @property {(cause: Cause) => unknown} [onBindingDied] It never will: close it, and bind anew.
 * @property {() => unknown} [onNullBinding] The service gave no binder.
 */

/** @type {Table<Binding>} */
const bindings = new Table();

/** The SDK's side of a connection. It can be bound again once it has been unbound. */
export class Binding {
  #key = 0n;
  /** @type {Binder | undefined} Kept when it dies, so that calls on it are `dead-object`. */
  binder;
  isConnected = false;
  /** @type {Disposable | undefined} The timer for the next bind. */
  retry;

  /**
   * @param {Scope} scope
   * @param {Handlers} handlers
   */
  constructor(scope, handlers) {
    this.scope = scope;
    this.handlers = handlers;
  }

  /** @param {(key: bigint) => Binder | void} request */
  bind(request) {
    const key = bindings.add(this);
    try {
      const binder = ask(() => request(key));
      if (binder) this.connected(binder);
    } catch (error) {
      bindings.delete(key);
      throw error;
    }
    this.#key = key;
  }

  unbind() {
    this.isConnected = false;
    if (!bindings.delete(this.#key)) return;
    try {
      this.scope.raw.unbindService(this.#key);
    } catch {
      // This fails only if the context was destroyed, and then the host has unbound it.
    }
  }

  /** @param {Binder} binder */
  connected(binder) {
    this.isConnected = true;
    // If the object is the same, proxies that were made for it must go on working.
    if (this.binder && isOpen(this.binder) && this.binder.id() === binder.id()) {
      drop(binder);
    } else {
      retire(this.binder);
      this.binder = binder;
    }
    return this.binder;
  }
}

/** A binding to a service. It lasts until it is closed or disposed of, or its context ends. */
export class Connection {
  #binding;

  /** @param {Binding} binding */
  constructor(binding) {
    this.#binding = binding;
    binding.scope.owned.add(this);
  }

  get isConnected() {
    return this.#binding.isConnected;
  }

  /** The latest binder, lent until the next one comes or the connection is closed. */
  get binder() {
    const { binder } = this.#binding;
    if (!binder) throw new RemoteError("unavailable", "the service is not connected");
    return binder;
  }

  /** Unbinds. No handler runs afterwards. */
  close() {
    const binding = this.#binding;
    binding.scope.owned.delete(this);
    binding.retry?.[Symbol.dispose]();
    binding.unbind();
    drop(binding.binder);
    binding.binder = undefined;
  }

  [Symbol.dispose]() {
    this.close();
  }
}

/**
 * Delivers an event that leaves the connection without a service.
 * @param {bigint} key
 * @param {(handlers: Handlers) => unknown} tell
 */
function deliver(key, tell) {
  const binding = bindings.get(key);
  if (!binding) return;
  binding.isConnected = false;
  return binding.scope.run(() => tell(binding.handlers));
}

/** @type {typeof import("bindery:os/service-connection@0.1.0")} */
export const callbacks = {
  onServiceConnected(key, _name, binder) {
    const binding = bindings.get(key);
    if (!binding) return drop(binder);
    const kept = binding.connected(binder);
    return binding.scope.run(() => binding.handlers.onConnected?.(kept));
  },
  onServiceDisconnected: (key, _name, cause) => deliver(key, (it) => it.onDisconnected?.(cause)),
  onBindingDied: (key, _name, cause) => deliver(key, (it) => it.onBindingDied?.(cause)),
  onNullBinding: (key) => deliver(key, (it) => it.onNullBinding?.()),
};
