// What the transcripts need to show how the SDK takes errors and mistakes.

import * as relayApi from "example:relay/relay@0.1.0";
import { Activity, binderFor, Context, proxy, Service } from "./sdk/index.js";

/** @import { Binder } from "./sdk/index.js" */

/**
 * A set-up that the relay refuses.
 * @param {Binder} relay
 */
function sayNothing(relay) {
  proxy(relayApi, relay).forward({ hops: 0, text: "", payload: new Uint8Array() });
}

export class Empty extends Service {
  onBind() {
    return undefined;
  }
}

/** A service that catches no error of its peers, and forgets `share()`. */
export class Careless extends Service {
  /** @type {Binder | undefined} */
  #lent;

  onCreate() {
    this.context.keepBound("relay", sayNothing);
  }

  /** @param {Binder} client */
  notify(client) {
    this.context.onDeath(client, () => console.log("the client died"));
  }

  /** @param {Binder} client */
  greet(client) {
    try {
      if (this.#lent) sayNothing(this.#lent);
    } catch (error) {
      return String(error);
    }
    this.#lent = client;
    return "kept";
  }
}

/** @type {Record<string, (context: Context, service: string) => void>} */
const SCENES = {
  keep(context, service) {
    context.keepBound(service, sayNothing);
  },

  handle(context, service) {
    context.keepBound(service, sayNothing, {
      onError(error) {
        console.log(`onError: ${error.message}`);
        context.finish();
      },
    });
  },

  /** Greets twice, and sends a dead object in a one-way call once the relay has died. */
  pester(context, service) {
    const careless = proxy(relayApi, context.connect(service).binder);
    using token = binderFor({});
    console.log(careless.greet(token));
    console.log(careless.greet(token));
    const relay = context.connect("relay").binder;
    context.onDeath(relay, () => {
      careless.notify(relay.share(), "");
      context.finish();
    });
  },

  /** Calls the binder of its first connection at its second. */
  stale(context, service) {
    /** @type {Binder} */
    const first = context.connect(service, { onConnected: () => sayNothing(first) }).binder;
  },

  /** Goes on using its context after it has finished. */
  linger(context, service) {
    const application = Context.application();
    const { binder } = application.connect(service);
    application.after(100, () => {
      context.finish(5);
      context.after(100, () => console.log("a timer outlived its activity"));
      context.onDeath(binder, () => console.log("a link outlived its activity"));
      console.log("the process lives on");
    });
    context.finish(3);
    context.finish(4);
  },
};

/** Plays the scene that its first argument names, on the service that its second does. */
export class Scene extends Activity {
  /** @param {string[]} args */
  onCreate([scene, service]) {
    SCENES[scene](this.context, service);
  }
}
