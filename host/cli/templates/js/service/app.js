// A service, which hands itself out to its clients.

import { entryPoints, implement, RemoteError, Service } from "./sdk/index.js";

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

export const compute = implement("example:calc/compute", Calculator);

entryPoints({ service: Calculator });
