import { Context } from "./context.js";
import { instantiate } from "./entry-points.js";
import { Scope } from "./scope.js";

/**
 * A client that the host launches, and that lives until `context.finish()`. Each launch gets an
 * object of its own. An error in one of its callbacks or handlers is printed, and finishes it
 * with exit code 1.
 */
export class Activity {
  /** @param {Context} context */
  constructor(context) {
    this.context = context;
  }

  /** @type {(args: string[]) => void | Promise<void>} */
  onCreate() {}

  /** @returns {void | Promise<void>} */
  onDestroy() {}
}

/** @type {Set<Launch>} */
const running = new Set();
/** @type {Set<Launch>} `on-destroy` gives only a name, but comes in the order of finishing. */
const finished = new Set();

/** One launch of an activity, which may run beside others of its name. */
class Launch extends Scope {
  /** @type {Activity | undefined} */
  activity;

  /** @param {unknown} error */
  fail(error) {
    this.report(error);
    this.finish(1);
  }

  /** @param {number} exitCode */
  finish(exitCode) {
    if (!running.delete(this)) return;
    finished.add(this);
    super.finish(exitCode);
  }
}

/** @type {typeof import("bindery:os/activity@0.1.0")} */
export const callbacks = {
  onCreate(_name, raw, args) {
    const launch = new Launch(raw);
    running.add(launch);
    return launch.run(() => {
      launch.activity = instantiate("activity", new Context(launch));
      return launch.activity?.onCreate(args);
    });
  },

  async onDestroy(name) {
    const launch = [...finished, ...running].find((it) => it.name.name === name);
    if (!launch) return;
    running.delete(launch);
    finished.delete(launch);
    try {
      await launch.activity?.onDestroy();
    } catch (error) {
      launch.report(error);
    }
    launch.destroy();
  },
};
