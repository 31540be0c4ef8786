// A service and its client. Each export implements the interface of its name.

import { add } from "example:calc/compute@0.1.0";

const CONNECTION = 1n;
const TIMEOUT_MS = 30_000;

/**
 * The service.
 * @type {typeof import("example:calc/compute@0.1.0")}
 */
export const compute = {
  add(_target, a, b) {
    if (a + b < -(2 ** 31) || a + b >= 2 ** 31) {
      throw { tag: "failed", val: "the sum is out of range" };
    }
    return a + b;
  },
};

/**
 * The client.
 * @type {typeof import("bindery:os/activity@0.1.0")}
 */
export const activity = {
  onCreate(_name, context) {
    const component = { packageName: context.name().packageName, name: "compute" };
    const intent = { component, categories: [], extras: [] };
    const options = { bindFlags: { autoCreate: true } };
    const service = context.connect(intent, CONNECTION, options, TIMEOUT_MS);
    console.log(`add(1, 1) = ${add(service, 1, 1)}`);
    context.unbindService(CONNECTION);
    context.finish(0);
  },
  onDestroy() {},
};
