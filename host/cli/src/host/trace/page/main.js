// Joins the parts of the page, and handles the filter and the keys.

import { Chart } from "./chart.js";
import { byId, counted, duration, el } from "./dom.js";
import { GROUPS, parseEvents } from "./events.js";
import { Overview } from "./overview.js";
import { describeMoment } from "./panel.js";
import { Records } from "./records.js";
import { Timeline } from "./timeline.js";

/** @import { Row } from "./timeline.js" */

const events = parseEvents(byId("events").textContent ?? "");
const timeline = new Timeline(events);
const [start, end] = [events[0]?.time ?? 0, events.at(-1)?.time ?? 0];
const chart = new Chart(timeline.host, pick);
const overview = new Overview(start, end, pick);
const filter = /** @type {HTMLInputElement} */ (byId("filter"));
const shownGroups = new Set(GROUPS);
/** The text that the filter searches for each row, built on first use. @type {string[]} */
const searchable = [];
let records = new Records();
/** @type {Row | undefined} */
let picked;

/** @param {Row | undefined} row */
function pick(row) {
  picked = row;
  chart.pick(row);
  overview.pick(row);
  const position = row ? chart.positionOf(row.index) + 1 : 0;
  byId("position").textContent = `${position.toLocaleString("en")} of ${counted(chart.rows.length, "event")}`;
  if (!row) return byId("panel").replaceChildren();
  if (records.applied > row.index + 1) records = new Records();
  while (records.applied <= row.index) records.apply(events[records.applied]);
  byId("panel").replaceChildren(...describeMoment(row, records));
}

/** @type {(row: Row) => string} */
const textOf = ({ event, from, to, title, detail, partner }) => {
  // A call and its return are found together.
  const values = [event, partner?.event ?? {}].flatMap((it) => Object.values(it).flat());
  const words = [from.name, to.name, title, detail, partner?.title, ...values];
  return words.filter((it) => typeof it === "string").join("\n").toLowerCase();
};

function applyFilter() {
  const words = filter.value.toLowerCase().split(/\s+/).filter((word) => word && word !== "-");
  /** @type {(row: Row, word: string) => boolean} */
  const has = (row, word) => (searchable[row.index] ??= textOf(row)).includes(word);
  const rows = timeline.rows.filter(
    (row) => shownGroups.has(row.group) && words.every((it) => (it[0] === "-" ? !has(row, it.slice(1)) : has(row, it))),
  );
  chart.show(rows);
  overview.show(rows);
  pickAt(chart.positionOf(picked?.index ?? 0));
}

/** @param {number} position */
function pickAt(position) {
  pick(chart.rows[Math.min(Math.max(position, 0), chart.rows.length - 1)]);
}

/** Picks the nearest row in that direction that passes the test, if there is one. */
function seek(/** @type {number} */ direction, /** @type {(row: Row) => boolean} */ test) {
  const { rows } = chart;
  let position = chart.positionOf(picked?.index ?? 0) + direction;
  while (rows[position] && !test(rows[position])) position += direction;
  if (rows[position]) pick(rows[position]);
}

/** @param {number} count */
const step = (count) => pickAt(chart.positionOf(picked?.index ?? 0) + count);
/** @param {Row} row */
const inSameProcess = (row) => row.lane === picked?.lane;
/** @param {Row} row */
const isProblem = (row) => row.group === "problems";

/** @type {Record<string, () => void>} */
const KEYS = {
  ArrowDown: () => step(1),
  ArrowUp: () => step(-1),
  j: () => step(1),
  k: () => step(-1),
  PageDown: () => step(chart.rowsInView),
  PageUp: () => step(-chart.rowsInView),
  Home: () => pickAt(0),
  End: () => pickAt(Infinity),
  ArrowRight: () => seek(1, inSameProcess),
  ArrowLeft: () => seek(-1, inSameProcess),
  p: () => seek(1, isProblem),
  P: () => seek(-1, isProblem),
  "/": () => filter.focus(),
  Escape: () => {
    filter.value = "";
    applyFilter();
    byId("chart").focus();
  },
};

/** @param {KeyboardEvent} press */
function onKey(press) {
  if (press.ctrlKey || press.metaKey || press.altKey) return;
  if (press.target === filter) {
    if (press.key === "Enter") byId("chart").focus();
    if (!["ArrowDown", "ArrowUp", "Escape"].includes(press.key)) return;
  }
  if (!Object.hasOwn(KEYS, press.key)) return;
  press.preventDefault();
  KEYS[press.key]();
}

/** @param {Row["group"]} group */
function groupToggle(group) {
  const count = timeline.rows.filter((row) => row.group === group).length;
  const button = el("button", group, group, el("span", "", count.toLocaleString("en")));
  button.ariaPressed = "true";
  button.addEventListener("click", () => {
    if (!shownGroups.delete(group)) shownGroups.add(group);
    button.ariaPressed = String(shownGroups.has(group));
    applyFilter();
  });
  return button;
}

function notice() {
  const omitted = document.getElementById("omitted")?.getAttribute("value");
  if (!omitted) return "This trace is unfinished: its host is still running, or was killed.";
  if (omitted === "0") return "";
  return `This page is full, and leaves out the last ${counted(Number(omitted), "event")}. A .jsonl or .json trace keeps them all.`;
}

/** The URL hash names an event by its number in the whole trace, as in `trace.html#12`. */
function followHash() {
  const number = Number(location.hash.slice(1));
  if (number) pickAt(chart.positionOf(number - 1));
}

function switchTheme() {
  const { style } = document.documentElement;
  const dark = style.colorScheme ? style.colorScheme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  style.colorScheme = dark ? "light" : "dark";
}

byId("summary").textContent = `${counted(timeline.laneOfProcess.size, "process", "processes")} · ${duration(end - start)}`;
Object.assign(byId("notice"), { textContent: notice(), hidden: !notice() });
byId("groups").append(...GROUPS.map(groupToggle));
byId("theme").addEventListener("click", switchTheme);
filter.addEventListener("input", applyFilter);
document.addEventListener("keydown", onKey);
window.addEventListener("hashchange", followHash);
applyFilter();
followHash();
