// The sequence chart. Only the rows in view are drawn, and only as many lanes as fit.

import { byId, el, setBox, printable } from "./dom.js";
import { firstWhere } from "./timeline.js";

/** @import { Lane, Row, Span } from "./timeline.js" */

const ROW_HEIGHT = 30;
const HEAD_HEIGHT = 58;
const HOST_X = 124;
const MIN_LANE_WIDTH = 140;
const MAX_LANE_WIDTH = 340;
const MAX_LABEL_LEN = 300;
/** The width of a character of a label. */
const CHAR_WIDTH = 7.3;

/** Stands in for the lanes that do not fit. @type {Lane} */
const OTHERS = {
  order: Infinity,
  name: "others",
  package: "",
  lifetimes: [],
  calls: [],
  open: new Map(),
};

export class Chart {
  /** @type {Row[]} */
  rows = [];
  /** The lanes that the rows touch, other than the host's. @type {Lane[]} */
  #lanes = [];
  /** The lanes that are drawn. @type {Map<Lane, number>} */
  #columns = new Map();
  /** @type {Row | undefined} */
  #picked;
  #view = byId("chart");
  #host;
  #laneWidth = MIN_LANE_WIDTH;
  #size = { width: 0, height: 0, top: 0 };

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
    new ResizeObserver(() => this.#draw()).observe(this.#view, { box: "border-box" });
  }

  get rowsInView() {
    return Math.max(1, Math.floor((this.#view.clientHeight - HEAD_HEIGHT) / ROW_HEIGHT));
  }

  /** Shows these rows, and only the lanes that they touch. @param {Row[]} rows */
  show(rows) {
    const lanes = new Set([this.#host]);
    for (const row of rows) lanes.add(row.from).add(row.to);
    this.rows = rows;
    this.#lanes = [...lanes].slice(1);
    setBox(byId("extent"), { height: HEAD_HEIGHT + (rows.length + 0.5) * ROW_HEIGHT });
    this.#draw();
  }

  /** Marks a row, and scrolls to it if need be. @param {Row | undefined} row */
  pick(row) {
    this.#picked = row;
    if (row) {
      const view = this.#view;
      const top = this.positionOf(row.index) * ROW_HEIGHT;
      const lowest = top + HEAD_HEIGHT + 1.5 * ROW_HEIGHT - view.clientHeight;
      const far = Math.abs(view.scrollTop - top) > 2 * view.clientHeight;
      view.scrollTop = far ? (top + lowest) / 2 : Math.min(Math.max(view.scrollTop, lowest), top);
    }
    this.#draw();
  }

  /** Where the event is among the rows shown, or would be. @param {number} index */
  positionOf(index) {
    return firstWhere(this.rows, (row) => row.index >= index);
  }

  /** If not all lanes fit, keeps those of the picked row and then the busiest. @param {Row[]} rows */
  #chooseLanes(rows) {
    const capacity = Math.max(3, Math.floor((this.#size.width - HOST_X) / MIN_LANE_WIDTH - 0.6));
    let lanes = this.#lanes;
    if (lanes.length > capacity) {
      /** @type {Map<Lane, number>} */
      const uses = new Map();
      for (const row of rows) {
        const weight = row === this.#picked ? rows.length : 1;
        for (const lane of new Set([row.from, row.to])) uses.set(lane, (uses.get(lane) ?? 0) + weight);
      }
      uses.delete(this.#host);
      lanes = [...uses].sort(([, a], [, b]) => b - a).map(([lane]) => lane);
      if (lanes.length > capacity) lanes = [...lanes.slice(0, capacity - 1), OTHERS];
    }
    const drawn = [this.#host, ...lanes].sort((a, b) => a.order - b.order);
    this.#columns = new Map(drawn.map((lane, column) => [lane, column]));
    this.#laneWidth = Math.min(MAX_LANE_WIDTH, Math.floor((this.#size.width - HOST_X) / (lanes.length + 0.6)));
    return drawn;
  }

  /** @param {Lane} lane */
  #x(lane) {
    return HOST_X + (this.#columns.get(lane) ?? this.#columns.size - 1) * this.#laneWidth;
  }

  /** @param {number} position */
  #y(position) {
    return HEAD_HEIGHT + position * ROW_HEIGHT - this.#size.top;
  }

  #draw() {
    const { clientWidth: width, clientHeight: height, scrollTop: top } = this.#view;
    this.#size = { width, height, top };
    const first = Math.max(0, Math.floor(top / ROW_HEIGHT));
    const rows = this.rows.slice(first, first + this.rowsInView + 2);
    const lanes = this.#chooseLanes(rows);
    const heads = el("div", "heads", ...lanes.map((lane) => this.#head(lane)));
    setBox(byId("window"), { height }).replaceChildren(
      ...(rows.length ? lanes.flatMap((lane) => this.#lifeline(lane, rows)) : [el("p", "empty", "No events to show")]),
      ...rows.map((row, offset) => this.#row(row, first + offset)),
      setBox(heads, { height: HEAD_HEIGHT - 6 }),
    );
    this.#view.setAttribute("aria-activedescendant", `event-${this.#picked?.index}`);
  }

  /** @param {Lane} lane */
  #head(lane) {
    // Names often share a prefix, so the distinct suffix gets its own line.
    const owner = lane.name.startsWith(lane.package) ? lane.package : "";
    const prefix = /^[.:]/.test(lane.name.slice(owner.length)) ? owner : owner.replace(/[^.]*$/, "");
    const head = el("div", "head", el("small", "", prefix), el("b", "", lane.name.slice(prefix.length)));
    head.title = printable(lane.name);
    head.classList.toggle("host", lane === this.#host);
    head.classList.toggle("involved", lane === this.#picked?.from || lane === this.#picked?.to);
    head.classList.toggle("others", lane === OTHERS);
    return setBox(head, { left: this.#x(lane), maxWidth: this.#laneWidth - 10 });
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
        return bottom > top ? [setBox(el("div", kind), box)] : [];
      });
    const track = setBox(el("div", "track"), { left });
    return [track, ...bars(lane.lifetimes, "life", ROW_HEIGHT / 2), ...bars(lane.calls, "busy", ROW_HEIGHT - 7)];
  }

  /** @type {(row: Row, position: number) => HTMLElement} */
  #row(row, position) {
    const time = el("time", "", row.event.time.toFixed(row.event.time < 1000 ? 6 : 3));
    const [title, detail] = [row.title.slice(0, MAX_LABEL_LEN), row.detail.slice(0, MAX_LABEL_LEN)];
    const unseen = [...new Set([row.from, row.to])].filter((lane) => !this.#columns.has(lane));
    const who = unseen.map((lane) => `${lane.name} `).join("→ ");
    const label = el("span", "label", who && el("em", "", who), el("b", "", title), title && detail && " ", detail);
    const length = (who.length + title.length + detail.length + 3) * CHAR_WIDTH;
    const sameLane = this.#x(row.from) === this.#x(row.to);
    const parts = sameLane ? this.#note(row, label, length) : this.#arrow(row, label, length);
    const element = el("div", `row ${row.group} ${row.shape} is-${row.event.event}`, time, ...parts);
    Object.assign(element, {
      id: `event-${row.index}`,
      role: "option",
      ariaSelected: String(row === this.#picked),
      ariaPosInSet: position + 1,
      ariaSetSize: this.rows.length,
    });
    return setBox(element, { top: this.#y(position), height: ROW_HEIGHT });
  }

  /** @type {(row: Row, label: HTMLElement, length: number) => HTMLElement[]} */
  #note(row, label, length) {
    const x = this.#x(row.lane);
    const [before, after] = [x - HOST_X - 24, this.#size.width - x - 24];
    const flipped = length + 16 > after && before > after;
    const note = el("div", flipped ? "beside flipped" : "beside", label);
    const mark = setBox(el("i", "mark"), { left: x });
    return [mark, setBox(note, flipped ? { left: HOST_X + 12, width: before } : { left: x + 12, width: after })];
  }

  /** @type {(row: Row, label: HTMLElement, length: number) => HTMLElement[]} */
  #arrow(row, label, length) {
    const [from, to] = [this.#x(row.from), this.#x(row.to)];
    const [left, right] = [Math.min(from, to), Math.max(from, to)];
    const arrow = setBox(el("i", from < to ? "arrow rightward" : "arrow leftward"), { left, width: right - left });
    // The label ends near the right-hand lane, unless it is longer than the arrow.
    const start = Math.max(left, right - Math.max(this.#laneWidth, length + 16));
    const at = Math.max(HOST_X, Math.min(start, this.#size.width - length - 16));
    const box = { left: at, minWidth: right - at, maxWidth: this.#size.width - at };
    return [setBox(el("div", "above", label), box), arrow];
  }
}
