// A client that stays with a relay for a minute, through its installation, deaths and updates.

import * as relayApi from "example:relay/relay@0.1.0";
import { Activity, binderFor, proxy } from "./sdk/index.js";

/** A listener that lives for as long as the relay holds it. */
export class Printer {
  /** @param {string} text */
  onNotice(text) {
    console.log(`notice: ${text}`);
  }

  language() {
    return "js";
  }

  onRelease() {
    console.log("the listener was released");
  }
}

export class Watch extends Activity {
  /** @param {string[]} args */
  onCreate([packageName = this.context.packageName]) {
    this.context.keepBound(`${packageName}/relay`, (binder) => {
      this.context.onDeath(binder, () => console.log("the relay died"));
      proxy(relayApi, binder).notify(binderFor(new Printer()), "ping");
    });
    this.context.after(60_000, () => this.context.finish());
  }
}
