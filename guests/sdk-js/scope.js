import { describe, unlessBug } from "./errors.js";

/** @import { Context } from "bindery:os/manager@0.1.0" */

/** The SDK's side of a context: what ends with it, and where its handlers' errors go. */
export class Scope {
  /** @type {Context | undefined} */
  #raw;
  /** @type {Set<Disposable>} Its connections, timers and death links. */
  owned = new Set();

  /** @param {Context} raw */
  constructor(raw) {
    this.#raw = raw;
    this.name = raw.name();
  }

  get isDestroyed() {
    return !this.#raw;
  }

  get raw() {
    if (!this.#raw) throw new Error(`\`${this.name.name}\` has been destroyed`);
    return this.#raw;
  }

  /**
   * Runs the author's code.
   * @param {() => unknown} action
   */
  async run(action) {
    try {
      await action();
    } catch (error) {
      this.fail(error);
    }
  }

  /**
   * Takes an error that nobody caught. Only a bug ends the process.
   * @param {unknown} error
   */
  fail(error) {
    this.report(unlessBug(error));
  }

  /** @param {unknown} error */
  report(error) {
    console.error(`${this.name.name}: ${describe(error)}`);
  }

  /** @param {number} exitCode */
  finish(exitCode) {
    this.raw.finish(exitCode);
  }

  destroy() {
    for (const it of this.owned) it[Symbol.dispose]();
    this.raw[Symbol.dispose]();
    this.#raw = undefined;
  }
}
