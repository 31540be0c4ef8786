// A relay service and its client. Each export implements the interface of its name.

import { Binder } from "bindery:os/ipc@0.1.0";
import * as remoteListener from "example:relay/listener@0.1.0";
import * as remoteRelay from "example:relay/relay@0.1.0";

/** @import { RemoteError } from "bindery:os/ipc@0.1.0" */
/** @import { Context } from "bindery:os/manager@0.1.0" */

const LANGUAGE = "js";
const CONNECTION = 1n;

/**
 * The `remote-error` that a call threw. Anything else is thrown again.
 * @param {unknown} error
 * @returns {RemoteError}
 */
function remoteError(error) {
  // Not `instanceof Error`: the bindings have an `Error` class of their own.
  if (typeof error === "object" && error && "payload" in error) {
    return /** @type {RemoteError} */ (error.payload);
  }
  throw error;
}

/** @type {typeof import("bindery:os/service@0.1.0")} */
export const service = {
  onCreate() {},
  onBind: () => new Binder("example:relay/relay", 0n),
  onUnbind: () => false,
  onRebind() {},
  onStartCommand: () => "not-sticky",
  onDestroy() {},
};

/** @type {typeof remoteRelay} */
export const relay = {
  forward(_target, { hops, text, payload }) {
    if (!text) {
      throw { tag: "service-specific", val: { code: 7, message: "nothing to say" } };
    }
    return { hops: hops + 1, text: `${text} via ${LANGUAGE}`, payload: payload.toReversed() };
  },
  greet(_target, client) {
    try {
      return `hello ${remoteListener.language(client)}`;
    } catch (error) {
      if (remoteError(error).tag === "deadlock") return "hello stranger";
      throw remoteError(error);
    }
  },
  notify(_target, client, text) {
    remoteListener.onNotice(client, `${text} from ${LANGUAGE}`);
    client[Symbol.dispose]();
  },
  crash() {
    throw new Error("asked to crash");
  },
};

/** @type {Context} */
let context;
/** @type {Binder | undefined} The binder of the first connection. */
let first;

/** @type {typeof import("bindery:os/activity@0.1.0")} */
export const activity = {
  onCreate(_name, own, [packageName = own.name().packageName]) {
    context = own;
    // The process may be a cached one, which remembers an earlier launch.
    first = undefined;
    const intent = { component: { packageName, name: "relay" }, categories: [], extras: [] };
    context.bindService(intent, CONNECTION, { bindFlags: { autoCreate: true } });
  },
  onDestroy() {},
};

/** @type {typeof import("bindery:os/service-connection@0.1.0")} */
export const serviceConnection = {
  onServiceConnected(connection, name, binder) {
    console.log(`connected to ${name.packageName}`);
    const payload = Uint8Array.of(0x00, 0x80, 0xff);
    const reply = remoteRelay.forward(binder, { hops: 0, text: "héllo ✓", payload });
    const hex = Array.from(reply.payload, (byte) => byte.toString(16).padStart(2, "0")).join("");
    console.log(`forward: ${reply.hops}, "${reply.text}", ${hex}`);
    if (first) {
      context.unbindService(connection);
      context.finish(0);
      return;
    }
    first = binder;

    try {
      remoteRelay.forward(binder, { hops: 0, text: "", payload: new Uint8Array() });
    } catch (error) {
      const failure = remoteError(error);
      if (failure.tag !== "service-specific") throw error;
      console.log(`error ${failure.val.code}: ${failure.val.message}`);
    }

    const callback = new Binder("example:relay/listener", 0n);
    console.log(`greet: ${remoteRelay.greet(binder, callback)}`);
    remoteRelay.notify(binder, callback, "ping");
  },
  onServiceDisconnected: (_connection, _name, cause) => console.log(`disconnected: ${cause}`),
  onBindingDied: () => context.finish(1),
  onNullBinding: () => context.finish(1),
};

/** @type {typeof remoteListener} */
export const listener = {
  onNotice(_target, text) {
    console.log(`notice: ${text}`);
    try {
      if (first) remoteRelay.crash(first);
    } catch (error) {
      console.log(`crash: ${remoteError(error).tag}`);
    }
  },
  language: () => LANGUAGE,
};
