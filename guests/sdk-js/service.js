import { Context } from "./context.js";
import { instantiate } from "./entry-points.js";
import { fromWit } from "./intent.js";
import { binderFor } from "./object.js";
import { Scope } from "./scope.js";

/** @import { Binder } from "bindery:os/ipc@0.1.0" */
/** @import { ReceivedIntent } from "./intent.js" */

/** @typedef {import("bindery:os/service@0.1.0").StartMode} StartMode */

/**
 * One request to start a service.
 * @typedef {object} Start
 * @property {ReceivedIntent | undefined} intent There is none when a sticky service is restarted.
 * @property {import("bindery:os/service@0.1.0").StartFlags} flags Whether it was delivered before.
 * @property {number} id For `context.stopSelf`.
 */

/**
 * @template T
 * @typedef {T | Promise<T>} Answer
 */

/** A service's life. Each service in the manifest gets an object of its own. */
export class Service {
  /** @param {Context} context */
  constructor(context) {
    this.context = context;
  }

  /** @returns {Answer<void>} */
  onCreate() {}

  /**
   * Gives the binder for an intent, by default one for the service itself.
   * Later clients with that intent get the same answer.
   * @type {(intent: ReceivedIntent) => Answer<Binder | undefined>}
   */
  onBind() {
    return binderFor(this);
  }

  /**
   * The intent's last client has left. True asks for `onRebind`.
   * @type {(intent: ReceivedIntent) => Answer<boolean | void>}
   */
  onUnbind() {}

  /**
   * The intent has a client again.
   * @type {(intent: ReceivedIntent) => Answer<void>}
   */
  onRebind() {}

  /**
   * Handles one start, and says what should happen if the process dies: by default, `sticky`.
   * @type {(start: Start) => Answer<StartMode | void>}
   */
  onStartCommand() {}

  /** @returns {Answer<void>} */
  onDestroy() {}
}

/** @type {Map<string, { service: Service, scope: Scope }>} */
const live = new Map();

/** @param {string} name */
function find(name) {
  const found = live.get(name);
  if (!found) throw new Error(`the service \`${name}\` has not been created`);
  return found;
}

/** @type {Awaitable<typeof import("bindery:os/service@0.1.0")>} */
export const callbacks = {
  onCreate(name, raw) {
    const scope = new Scope(raw);
    const service = instantiate("service", new Context(scope));
    live.set(name, { service, scope });
    return service.onCreate();
  },

  onBind: (name, intent) => find(name).service.onBind(fromWit(intent)),
  onUnbind: async (name, intent) => (await find(name).service.onUnbind(fromWit(intent))) ?? false,
  onRebind: (name, intent) => find(name).service.onRebind(fromWit(intent)),

  async onStartCommand(name, intent, flags, id) {
    const start = { intent: intent && fromWit(intent), flags, id };
    return (await find(name).service.onStartCommand(start)) ?? "sticky";
  },

  async onDestroy(name) {
    const { service, scope } = find(name);
    await service.onDestroy();
    live.delete(name);
    scope.destroy();
  },
};

/**
 * The bindings wait for a promise, though their types do not say so.
 * @template Api
 * @typedef {{
 *   [Name in keyof Api]: Api[Name] extends (...args: infer Args) => infer Result
 *     ? (...args: Args) => Answer<Result>
 *     : never
 * }} Awaitable
 */
