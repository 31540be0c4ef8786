// Gives each process a lane and each event a row.

import { idOf, displayOf, nameOf } from "./events.js";

/** @import { HostEvent, Identity, Display } from "./events.js" */

/**
 * A process lifetime or a call, as indexes of events. One that never ends goes to Infinity.
 * @typedef {{first: number, last: number, depth: number}} Span
 */

/** @typedef {{order: number, name: string, package: string, lifetimes: Span[], calls: Span[], open: Map<number, Span>}} Lane */

/**
 * @typedef {Display & {index: number, event: HostEvent, lane: Lane, from: Lane, to: Lane, partner?: Row}} Row
 * `lane` is where it happened. `partner` joins a call and its return.
 */

export class Timeline {
  /** @type {Lane[]} */
  lanes = [];
  host = this.#addLane("host", "");
  /** @type {Map<string, Lane>} */
  laneOfProcess = new Map();
  /** A restarted process reuses the lane of a dead one with the same name. @type {Map<string, Lane[]>} */
  #vacant = new Map();
  /** @type {Map<number, Row>} */
  #calls = new Map();

  /** @param {HostEvent[]} events */
  constructor(events) {
    this.host.lifetimes.push({ first: -1, last: Infinity, depth: 0 });
    this.rows = events.map((event, index) => this.#addRow(event, index));
  }

  /** @type {(name: string, owner: string) => Lane} */
  #addLane(name, owner) {
    const lane = { order: this.lanes.length, name, package: owner, lifetimes: [], calls: [], open: new Map() };
    this.lanes.push(lane);
    return lane;
  }

  /** @type {(process: ?Identity, index: number) => Lane} */
  #laneOf(process, index) {
    if (!process) return this.host;
    let lane = this.laneOfProcess.get(idOf(process));
    if (!lane) {
      lane = this.#vacant.get(nameOf(process))?.pop() ?? this.#addLane(nameOf(process), process.package);
      lane.lifetimes.push({ first: index, last: Infinity, depth: 0 });
      this.laneOfProcess.set(idOf(process), lane);
    }
    return lane;
  }

  /** @type {(event: HostEvent, index: number) => Row} */
  #addRow(event, index) {
    const caller = event.event === "call" ? this.#laneOf(event.caller, index) : null;
    const lane = this.#laneOf(event.process, index);
    /** @type {Row} */
    const row = Object.assign(displayOf(event), { index, event, lane, from: caller ?? lane, to: lane });
    if (row.shape === "to-host") row.to = this.host;
    if (row.shape === "from-host") row.from = this.host;
    if (event.event === "call") {
      const span = { first: index, last: Infinity, depth: lane.open.size };
      lane.calls.push(span);
      lane.open.set(event.call, span);
      this.#calls.set(event.call, row);
    } else if (event.event === "return") {
      this.#endCall(row, event.call);
    } else if (event.event === "process-died") {
      for (const span of [...lane.open.values(), ...lane.lifetimes.slice(-1)]) span.last = index;
      lane.open.clear();
      const vacant = this.#vacant.get(lane.name) ?? [];
      vacant.push(lane);
      this.#vacant.set(lane.name, vacant);
    }
    return row;
  }

  /** @type {(row: Row, number: number) => void} */
  #endCall(row, number) {
    const [span, call] = [row.lane.open.get(number), this.#calls.get(number)];
    row.lane.open.delete(number);
    if (span) span.last = row.index;
    if (call?.event.event !== "call") return;
    [row.partner, call.partner] = [call, row];
    if (!call.event["one-way"]) row.to = call.from;
  }
}

/**
 * The position of the first item that passes the test, which all later ones pass too.
 * @template T
 * @param {T[]} items
 * @param {(item: T) => boolean} test
 */
export function firstWhere(items, test) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (test(items[middle])) high = middle;
    else low = middle + 1;
  }
  return low;
}
