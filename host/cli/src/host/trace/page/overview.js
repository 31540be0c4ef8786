// A histogram of the whole trace over time. A click picks the event at that time.

import { byId, el } from "./dom.js";
import { firstWhere } from "./timeline.js";

/** @import { Row } from "./timeline.js" */

const BUCKETS = 160;

export class Overview {
  #strip = byId("overview");
  #cursor = el("b", "cursor");
  /** @type {Row[]} */
  #rows = [];
  #start;
  #length;

  /**
   * @param {number} start
   * @param {number} end
   * @param {(row: Row) => void} onPick
   */
  constructor(start, end, onPick) {
    this.#start = start;
    this.#length = Math.max(end - start, 1e-6);
    /** @param {PointerEvent} pointer */
    const seek = ({ buttons, clientX }) => {
      if (buttons !== 1 || !this.#rows.length) return;
      const { left, width } = this.#strip.getBoundingClientRect();
      const bucket = Math.floor(((clientX - left) / width) * BUCKETS);
      const position = firstWhere(this.#rows, (row) => this.#bucketOf(row) >= bucket);
      onPick(this.#rows[Math.min(position, this.#rows.length - 1)]);
    };
    this.#strip.addEventListener("pointerdown", seek);
    this.#strip.addEventListener("pointermove", seek);
  }

  /** @param {Row} row */
  #bucketOf(row) {
    const share = (row.event.time - this.#start) / this.#length;
    return Math.min(Math.max(Math.floor(share * BUCKETS), 0), BUCKETS - 1);
  }

  /** @param {Row[]} rows */
  show(rows) {
    this.#rows = rows;
    const buckets = Array.from({ length: BUCKETS }, () => ({ count: 0, hasProblem: false }));
    for (const row of rows) {
      const bucket = buckets[this.#bucketOf(row)];
      bucket.count += 1;
      bucket.hasProblem ||= row.group === "problems";
    }
    const maxCount = Math.max(1, ...buckets.map((bucket) => bucket.count));
    const bars = buckets.map(({ count, hasProblem }) => {
      const bar = el("i", hasProblem ? "problems" : "");
      bar.style.height = count ? `${20 + 80 * Math.sqrt(count / maxCount)}%` : "1px";
      return bar;
    });
    this.#strip.replaceChildren(...bars, this.#cursor);
  }

  /** @param {Row | undefined} row */
  pick(row) {
    this.#cursor.hidden = !row;
    if (row) this.#cursor.style.left = `${((this.#bucketOf(row) + 0.5) / BUCKETS) * 100}%`;
  }
}
