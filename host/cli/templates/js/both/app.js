// A service, which hands itself out, and an activity that calls it.

import * as computeApi from "example:calc/compute@0.1.0";
import { Activity, entryPoints, implement, proxy, RemoteError, Service } from "./sdk/index.js";

export * from "./sdk/callbacks.js";

class Calculator extends Service {
  /**
   * @param {number} a
   * @param {number} b
   */
  add(a, b) {
    if (a + b < -(2 ** 31) || a + b >= 2 ** 31) {
      throw new RemoteError("failed", "the sum is out of range");
    }
    return a + b;
  }
}

class Main extends Activity {
  onCreate() {
    using connection = this.context.connect("compute");
    const calculator = proxy(computeApi, connection.binder);
    console.log(`add(1, 1) = ${calculator.add(1, 1)}`);
    this.context.finish();
  }
}

export const compute = implement("example:calc/compute", Calculator);

entryPoints({ service: Calculator, activity: Main });
