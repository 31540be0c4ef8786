// A relay service and its client.

import * as listenerApi from "example:relay/listener@0.1.0";
import * as relayApi from "example:relay/relay@0.1.0";
import { Reminder } from "./reminder.js";
import { Careless, Empty, Scene } from "./scenes.js";
import {
  Activity,
  binderFor,
  entryPoints,
  implement,
  proxy,
  RemoteError,
  Service,
} from "./sdk/index.js";
import { Printer, Watch } from "./watch.js";

export * from "./sdk/callbacks.js";

/** @import { Binder, Methods, Remote } from "./sdk/index.js" */

const LANGUAGE = "js";

/** @implements {Methods<typeof relayApi>} */
class Relay extends Service {
  /** @param {relayApi.Message} message */
  forward({ hops, text, payload }) {
    if (!text) throw RemoteError.serviceSpecific(7, "nothing to say");
    return { hops: hops + 1, text: `${text} via ${LANGUAGE}`, payload: payload.toReversed() };
  }

  /** @param {Binder} client */
  greet(client) {
    try {
      return `hello ${proxy(listenerApi, client).language()}`;
    } catch (error) {
      if (error instanceof RemoteError && error.kind === "deadlock") return "hello stranger";
      throw error;
    }
  }

  /**
   * @param {Binder} client
   * @param {string} text
   */
  notify(client, text) {
    proxy(listenerApi, client).onNotice(`${text} from ${LANGUAGE}`);
  }

  crash() {
    throw new Error("asked to crash");
  }
}

/** @implements {Methods<typeof listenerApi>} */
class Main extends Activity {
  /** @type {Remote<typeof relayApi> | undefined} The service, as it was first connected. */
  #first;

  /** @param {string[]} args */
  onCreate([packageName = this.context.packageName]) {
    this.context.bind(`${packageName}/relay`, {
      onConnected: (binder) => {
        console.log(`connected to ${packageName}`);
        this.#talk(proxy(relayApi, binder));
      },
      onDisconnected: (cause) => console.log(`disconnected: ${cause}`),
      onBindingDied: () => this.context.finish(1),
      onNullBinding: () => this.context.finish(1),
    });
  }

  /** @param {Remote<typeof relayApi>} service */
  #talk(service) {
    const payload = Uint8Array.of(0x00, 0x80, 0xff);
    const reply = service.forward({ hops: 0, text: "héllo ✓", payload });
    const hex = Array.from(reply.payload, (byte) => byte.toString(16).padStart(2, "0")).join("");
    console.log(`forward: ${reply.hops}, "${reply.text}", ${hex}`);
    if (this.#first) return this.context.finish();
    this.#first = service;

    try {
      service.forward({ hops: 0, text: "", payload: new Uint8Array() });
    } catch (error) {
      if (!(error instanceof RemoteError && error.kind === "service-specific")) throw error;
      console.log(`error ${error.code}: ${error.detail}`);
    }

    // `greet` only borrows its listener, but `notify` takes a reference for itself.
    using self = binderFor(this);
    console.log(`greet: ${service.greet(self)}`);
    service.notify(self.share(), "ping");
  }

  /** @param {string} text */
  onNotice(text) {
    console.log(`notice: ${text}`);
    try {
      this.#first?.crash();
    } catch (error) {
      if (!(error instanceof RemoteError)) throw error;
      console.log(`crash: ${error.kind}`);
    }
  }

  language() {
    return LANGUAGE;
  }
}

export const relay = implement("example:relay/relay", Relay, Careless);
export const listener = implement("example:relay/listener", Main, Printer);

entryPoints({
  service: { relay: Relay, reminder: Reminder, careless: Careless, empty: Empty },
  activity: { main: Main, watch: Watch, scene: Scene },
});
