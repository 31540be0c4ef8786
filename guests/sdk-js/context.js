import * as manager from "bindery:os/manager@0.1.0";
import { Binding, Connection } from "./connection.js";
import { ask } from "./errors.js";
import { after, onDeath } from "./events.js";
import { fullName, toWit } from "./intent.js";
import { keepBound } from "./keep-bound.js";
import { Scope } from "./scope.js";

/** @import { Binder } from "bindery:os/ipc@0.1.0" */
/** @import { Handlers } from "./connection.js" */
/** @import { Intent } from "./intent.js" */
/** @import { Reports } from "./keep-bound.js" */

/**
 * @typedef {object} BindOptions
 * @property {manager.BindFlags} [flags] `autoCreate` is on unless it is set to false.
 * @property {string} [instance] Picks one of several instances of an isolated service.
 */

const CONNECT_TIMEOUT_MS = 30_000;
const MAX_TIMEOUT_MS = 2 ** 32 - 1;

/** @type {Context | undefined} */
let application;

/**
 * An activity, a service or the application. Its connections, timers and death links end with it,
 * and after that no timer or link is set.
 * A request that the host refuses throws a `ManagerError`.
 */
export class Context {
  #scope;

  /** @param {Scope} scope */
  constructor(scope) {
    this.#scope = scope;
  }

  /** The context that lives as long as this process. */
  static application() {
    return (application ??= new Context(new Scope(manager.Context.application())));
  }

  get packageName() {
    return this.#scope.name.packageName;
  }

  /** Its name in the manifest. */
  get name() {
    return this.#scope.name.name;
  }

  /**
   * Binds to a service, which starts if it must and stays for as long as the connection.
   * @param {string | Intent} intent `PACKAGE/NAME`, or `NAME` in this package.
   * @param {BindOptions & Handlers} options
   */
  bind(intent, options = {}) {
    const binding = new Binding(this.#scope, options);
    binding.bind(this.#bindRequest(intent, options));
    return new Connection(binding);
  }

  /**
   * Binds to a service in another process, and waits until the connection has its `binder`.
   * @param {string | Intent} intent
   * @param {BindOptions & Handlers & { timeoutMs?: number }} options
   */
  connect(intent, options = {}) {
    const timeoutMs = Math.min(options.timeoutMs ?? CONNECT_TIMEOUT_MS, MAX_TIMEOUT_MS);
    const binding = new Binding(this.#scope, options);
    const [wanted, how] = [toWit(intent), witOptions(options)];
    binding.bind((key) => this.#scope.raw.connect(wanted, key, how, timeoutMs));
    return new Connection(binding);
  }

  /**
   * Binds, and binds again whenever the binding dies or the service cannot be had yet.
   * The wait between attempts doubles from 100 ms to 5 s.
   * @param {string | Intent} intent
   * @param {(binder: Binder) => unknown} setUp Runs at each connection.
   * @param {BindOptions & Reports} options
   */
  keepBound(intent, setUp, options = {}) {
    return keepBound(this.#scope, this.#bindRequest(intent, options), setUp, options);
  }

  /**
   * Starts a service, which then runs until it is stopped. Returns its full name.
   * @param {string | Intent} intent
   */
  startService(intent) {
    return fullName(ask(() => this.#scope.raw.startService(toWit(intent))));
  }

  /**
   * Stops a service. True if it was running, or had clients waiting for it.
   * @param {string | Intent} intent
   */
  stopService(intent) {
    return ask(() => this.#scope.raw.stopService(toWit(intent)));
  }

  /**
   * Stops this service, unless it was started again after `startId`.
   * @param {number} [startId]
   */
  stopSelf(startId) {
    return this.#scope.raw.stopSelf(startId);
  }

  /** Ends this activity once the current callback returns. Only the first exit code counts. */
  finish(exitCode = 0) {
    this.#scope.finish(exitCode);
  }

  /**
   * Runs `action` no sooner than `delayMs` from now. A timer does not keep its process alive.
   * @param {number} delayMs
   * @param {() => unknown} action
   */
  after(delayMs, action) {
    return after(this.#scope, delayMs, action);
  }

  /**
   * Runs `action` when the object's process dies. If it is dead already, that is a `RemoteError`.
   * The link holds a reference to the object.
   * @param {Binder} binder
   * @param {() => unknown} action
   */
  onDeath(binder, action) {
    return onDeath(this.#scope, binder, action);
  }

  /**
   * @param {string | Intent} intent
   * @param {BindOptions} options
   * @returns {(key: bigint) => void}
   */
  #bindRequest(intent, options) {
    const [wanted, how] = [toWit(intent), witOptions(options)];
    return (key) => this.#scope.raw.bindService(wanted, key, how);
  }
}

/** @param {BindOptions} options */
function witOptions({ flags, instance }) {
  return { bindFlags: { autoCreate: true, ...flags }, instance };
}
