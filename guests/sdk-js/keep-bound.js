// A connection that binds again by itself.

import { Binding, Connection } from "./connection.js";
import { ManagerError, unlessBug } from "./errors.js";
import { after } from "./events.js";
import { isOpen } from "./handles.js";

/** @import { Binder } from "bindery:os/ipc@0.1.0" */
/** @import { Handlers } from "./connection.js" */
/** @import { WitError } from "./errors.js" */
/** @import { Scope } from "./scope.js" */

/**
 * `onError` gets a later refusal, which ends the attempts, a null binding unless there is an
 * `onNullBinding`, and a `WitError` of the set-up unless the service has died. Without `onError`
 * they are printed, and finish an activity with exit code 1.
 * @typedef {Omit<Handlers, "onConnected"> & { onError?: (error: WitError) => unknown }} Reports
 */

const FIRST_DELAY_MS = 100;
const MAX_DELAY_MS = 5000;
/** The refusals that time may mend. */
const PASSING = ["not-found", "unavailable", "limit-reached"];

/**
 * @param {Scope} scope
 * @param {(key: bigint) => void} request
 * @param {(binder: Binder) => unknown} setUp
 * @param {Reports} reports
 */
export function keepBound(scope, request, setUp, reports) {
  let delayMs = FIRST_DELAY_MS;

  const binding = new Binding(scope, {
    ...reports,
    async onConnected(binder) {
      delayMs = FIRST_DELAY_MS;
      try {
        await setUp(binder);
      } catch (thrown) {
        const error = unlessBug(thrown);
        // If the service died meanwhile, the set-up runs again when it is back.
        const died = isOpen(binder) && !binder.isAlive();
        if (!died) await report(error);
      }
    },
    onBindingDied(cause) {
      binding.unbind();
      bindLater();
      return reports.onBindingDied?.(cause);
    },
    onNullBinding:
      reports.onNullBinding ?? (() => report(new ManagerError({ tag: "null-binding" }))),
  });

  /** @param {WitError} error */
  function report(error) {
    return reports.onError ? reports.onError(error) : scope.fail(error);
  }

  function bind() {
    try {
      binding.bind(request);
    } catch (error) {
      if (!(error instanceof ManagerError && PASSING.includes(error.kind))) throw error;
      bindLater();
    }
  }

  function bindLater() {
    binding.retry = after(scope, delayMs, () => {
      try {
        return bind();
      } catch (error) {
        return report(unlessBug(error));
      }
    });
    delayMs = Math.min(2 * delayMs, MAX_DELAY_MS);
  }

  bind();
  return new Connection(binding);
}
