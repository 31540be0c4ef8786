/**
 * Values under the keys that the host hands back in callbacks.
 * @template T
 * @extends {Map<bigint, T>}
 */
export class Table extends Map {
  #lastKey = 0n;

  /**
   * Keys are never reused, so a late callback finds nothing rather than a stranger.
   * @param {T} value
   */
  add(value) {
    this.set(++this.#lastKey, value);
    return this.#lastKey;
  }

  /** @param {bigint} key */
  take(key) {
    const value = this.get(key);
    this.delete(key);
    return value;
  }
}
