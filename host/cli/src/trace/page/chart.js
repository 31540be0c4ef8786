// The sequence chart. Only the rows and lanes in view are drawn, and the host's lane stays put.

import { byId, el, placed, printable } from "./dom.js";
import { firstWhere } from "./timeline.js";

/** @import { Lane, Row, Span } from "./timeline.js" */

const ROW = 30;
const HEAD = 58;
const HOST_X = 124;
/** Lanes that scroll past this are hidden. */
const PINNED = HOST_X + 44;
const NARROWEST_LANE = 190;
const WIDEST_LANE = 340;
const LONGEST_LABEL = 300;
/** The width of a character of a label. */
const LETTER = 7.3;

export class Chart {
  /** @type {Row[]} */
  rows = [];
  /** @type {Lane[]} */
  #lanes = [];
  /** @type {Map<Lane, number>} */
  #columns = new Map();
  /** @type {Row | undefined} */
  #picked;
  #view = byId("chart");
  #host;
  #laneWidth = NARROWEST_LANE;
  #size = { width: 0, height: 0, left: 0, top: 0 };

  /**
   * @param {Lane} host
   * @param {(row: Row) => void} onPick
   */
  constructor(host, onPick) {
    this.#host = host;
    this.#view.addEventListener("scroll", () => this.#draw());
    this.#view.addEventListener("click", ({ target }) => {
      const row = target instanceof Element && target.closest(".row");
      if (row) onPick(this.rows[Number(row.ariaPosInSet) - 1]);
    });
    new ResizeObserver(() => this.show(this.rows)).observe(this.#view);
  }

  get rowsInView() {
    return Math.max(1, Math.floor((this.#view.clientHeight - HEAD) / ROW));
  }

  /** Shows these rows, and only the lanes that they touch. @param {Row[]} rows */
  show(rows) {
    const lanes = new Set([this.#host]);
    for (const row of rows) lanes.add(row.from).add(row.to);
    this.rows = rows;
    this.#lanes = [...lanes].sort((a, b) => a.order - b.order).slice(1);
    this.#columns = new Map(this.#lanes.map((lane, column) => [lane, column]));
    const columns = this.#lanes.length + 0.7;
    const fitting = Math.floor((this.#view.clientWidth - HOST_X) / columns);
    this.#laneWidth = Math.min(WIDEST_LANE, Math.max(NARROWEST_LANE, fitting));
    const width = Math.floor(HOST_X + columns * this.#laneWidth);
    placed(byId("extent"), { width, height: HEAD + (rows.length + 0.5) * ROW });
    this.#draw();
  }

  /** Marks a row, and scrolls to it if need be. @param {Row | undefined} row */
  pick(row) {
    this.#picked = row;
    if (row) {
      const view = this.#view;
      const top = this.positionOf(row.index) * ROW;
      const lowest = top + HEAD + 1.5 * ROW - view.clientHeight;
      const far = Math.abs(view.scrollTop - top) > 2 * view.clientHeight;
      view.scrollTop = far ? (top + lowest) / 2 : Math.min(Math.max(view.scrollTop, lowest), top);
      for (const lane of [row.from, row.to, row.lane]) this.#reveal(lane);
    }
    this.#draw();
  }

  /** Where the event is among the rows shown, or would be. @param {number} index */
  positionOf(index) {
    return firstWhere(this.rows, (row) => row.index >= index);
  }

  /** @param {Lane} lane */
  #reveal(lane) {
    const column = this.#columns.get(lane);
    if (column === undefined) return;
    const least = HOST_X + (column + 1.7) * this.#laneWidth - this.#view.clientWidth;
    this.#view.scrollLeft = Math.min(Math.max(this.#view.scrollLeft, least), column * this.#laneWidth);
  }

  /** Where the lane is in the window, which may be out of sight. @param {Lane} lane */
  #x(lane) {
    const column = this.#columns.get(lane);
    if (column === undefined) return HOST_X;
    return Math.min(Math.max(HOST_X + (column + 1) * this.#laneWidth - this.#size.left, PINNED), this.#size.width);
  }

  /** @param {number} position */
  #y(position) {
    return HEAD + position * ROW - this.#size.top;
  }

  #draw() {
    const { clientWidth: width, clientHeight: height, scrollLeft: left, scrollTop: top } = this.#view;
    this.#size = { width, height, left, top };
    const first = Math.max(0, Math.floor(top / ROW));
    const rows = this.rows.slice(first, first + this.rowsInView + 2);
    const column = Math.max(0, Math.floor(left / this.#laneWidth) - 1);
    const near = this.#lanes.slice(column, column + Math.ceil(width / this.#laneWidth) + 2);
    const lanes = [this.#host, ...near.filter((lane) => this.#x(lane) > PINNED && this.#x(lane) < width)];
    const heads = el("div", "heads", ...lanes.map((lane) => this.#head(lane)));
    placed(byId("window"), { width, height }).replaceChildren(
      ...(rows.length ? lanes.flatMap((lane) => this.#lifeline(lane, rows)) : [el("p", "empty", "No events to show")]),
      ...rows.map((row, offset) => this.#row(row, first + offset)),
      placed(heads, { height: HEAD - 6 }),
    );
    this.#view.setAttribute("aria-activedescendant", `event-${this.#picked?.index}`);
  }

  /** @param {Lane} lane */
  #head(lane) {
    const suffix = lane.name.slice(lane.package.length).replace(/^\./, "");
    const named = lane.package && lane.name.startsWith(lane.package);
    const cut = named ? lane.package.lastIndexOf(".") + 1 : 0;
    const prefix = suffix && named && !suffix.startsWith(" ") ? lane.package : lane.name.slice(0, cut);
    const head = el("div", "head", el("small", "", prefix), el("b", "", lane.name.slice(prefix.length)));
    head.title = printable(lane.name);
    head.classList.toggle("host", lane === this.#host);
    head.classList.toggle("involved", lane === this.#picked?.from || lane === this.#picked?.to);
    const room = lane === this.#host ? 80 : 2 * (this.#x(lane) - PINNED);
    return placed(head, { left: this.#x(lane), maxWidth: Math.min(this.#laneWidth - 16, room) });
  }

  /** @type {(lane: Lane, rows: Row[]) => HTMLElement[]} */
  #lifeline(lane, rows) {
    const [first, last] = [rows[0].index, rows[rows.length - 1].index];
    const left = this.#x(lane);
    /** @type {(index: number, offset: number) => number} */
    const edge = (index, offset) => {
      const position = this.positionOf(index);
      const y = this.#y(position) + (this.rows[position]?.index === index ? offset : 0);
      return Math.min(Math.max(y, 0), this.#size.height);
    };
    /** @type {(spans: Span[], kind: string, offset: number) => HTMLElement[]} */
    const bars = (spans, kind, offset) =>
      spans.flatMap((span) => {
        if (span.last < first || span.first > last) return [];
        const [top, bottom] = [edge(span.first, offset), edge(span.last, offset)];
        const box = { left: left + Math.min(span.depth, 4) * 4, top, height: bottom - top };
        return bottom > top ? [placed(el("div", kind), box)] : [];
      });
    const track = placed(el("div", "track"), { left });
    return [track, ...bars(lane.lives, "life", ROW / 2), ...bars(lane.calls, "busy", ROW - 7)];
  }

  /** @type {(row: Row, position: number) => HTMLElement} */
  #row(row, position) {
    const time = el("time", "", row.event.time.toFixed(row.event.time < 1000 ? 6 : 3));
    const [title, detail] = [row.title.slice(0, LONGEST_LABEL), row.detail.slice(0, LONGEST_LABEL)];
    const label = el("span", "label", el("b", "", title), title && detail && " ", detail);
    const length = (title.length + detail.length + 1) * LETTER;
    const parts = row.from === row.to ? this.#note(row, label, length) : this.#arrow(row, label);
    const element = el("div", `row ${row.group} ${row.shape} is-${row.event.event}`, time, ...parts);
    Object.assign(element, {
      id: `event-${row.index}`,
      role: "option",
      ariaSelected: String(row === this.#picked),
      ariaPosInSet: position + 1,
      ariaSetSize: this.rows.length,
    });
    return placed(element, { top: this.#y(position), height: ROW });
  }

  /** @type {(row: Row, label: HTMLElement, length: number) => HTMLElement[]} */
  #note(row, label, length) {
    const x = this.#x(row.lane);
    const [before, after] = [x - HOST_X - 24, this.#size.width - x - 24];
    const flipped = length + 16 > after && before > after;
    const note = el("div", flipped ? "beside flipped" : "beside", label);
    const hidden = x === PINNED || x === this.#size.width;
    const mark = placed(el("i", hidden ? "mark away" : "mark"), { left: x });
    return [mark, placed(note, flipped ? { left: HOST_X + 12, width: before } : { left: x + 12, width: after })];
  }

  /** @type {(row: Row, label: HTMLElement) => HTMLElement[]} */
  #arrow(row, label) {
    const [from, to] = [this.#x(row.from), this.#x(row.to)];
    const [left, width] = [Math.min(from, to), Math.abs(to - from)];
    const arrow = el("i", row.from.order < row.to.order ? "arrow rightward" : "arrow leftward");
    // The label sits over the last stretch, so that it is by its process and crosses no lane.
    const start = row.shape.endsWith("host") ? Math.max(left, left + width - this.#laneWidth) : left;
    const at = Math.min(start, Math.max(HOST_X, this.#size.width - this.#laneWidth));
    const box = { left: at, minWidth: Math.min(width, this.#laneWidth), maxWidth: this.#size.width - at };
    return [placed(arrow, { left, width }), placed(el("div", "above", label), box)];
  }
}
