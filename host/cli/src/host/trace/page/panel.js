// The picked event in full, and the records just after it.

import { counted, duration, el } from "./dom.js";
import { idOf, nameOf } from "./events.js";

/** @import { Identity } from "./events.js" */
/** @import { Connection, Process, Records, Service } from "./records.js" */
/** @import { Row } from "./timeline.js" */

/** How many items of a list are drawn before the "more" button. */
const MAX_SHOWN = 6;

/**
 * @param {Row} row
 * @param {Records} records
 */
export function describeMoment(row, records) {
  const { event } = row;
  const named = [event.process, event.event === "call" ? event.caller : null];
  const ids = named.flatMap((identity) => (identity ? [idOf(identity)] : []));
  /** @param {Process} process */
  const involved = (process) => ids.includes(idOf(process.identity));
  const subject = "service" in event ? event.service : "subject" in event && event.subject;
  const services = [...records.services.values()].filter(
    (it) => it.instances.size || it.connections.size || it.starts || it.restartsAt !== null,
  );
  const bars = records.bars.filter((bar) => bar.time + bar.duration > event.time);
  const barred = list(bars, (bar) => item(bar.barred, pill("barred"), `to ${bar.caller ?? "all packages"}`));
  const deaths = list([...records.deaths].reverse(), ({ process, cause, reason, time }) =>
    item(process ? nameOf(process) : "", pill(cause), `pid ${process?.pid}, ${duration(event.time - time)} ago: ${reason}`),
  );
  const processes = [...records.processes.values()];
  return [
    eventCard(row),
    section("Processes", processes.length, list(processes, (it) => processItem(it, involved(it)), involved)),
    section(
      "Services",
      services.length,
      list(services, (it) => serviceItem(it, event.time, involved), (it) => it.name === subject),
    ),
    ...(bars.length ? [section("Barred", bars.length, barred)] : []),
    ...(records.deaths.length ? [section("Deaths", records.deaths.length, deaths)] : []),
  ];
}

/** @param {Identity} identity */
const withPid = (identity) => `${nameOf(identity)}[${identity.pid}]`;

/** @param {Row} row */
function eventCard({ event, group, partner }) {
  const { time, event: kind, ...fields } = event;
  const facts = el("dl", "");
  for (const [name, value] of Object.entries(fields)) {
    // `already-sent` only records how the host split the line, so it is not shown.
    const lines = name === "already-sent" ? [] : linesOf(name, value);
    if (lines.length) facts.append(el("dt", "", name), el("dd", "", ...lines.map((line) => el("div", "", line))));
  }
  if (partner) {
    facts.append(el("dt", "", "took"), el("dd", "", duration(Math.abs(partner.event.time - time))));
  }
  const heading = el("h2", "", kind.replace("-", " "), el("time", "", `${time.toFixed(6)} s`));
  return el("section", `card ${group}`, heading, facts);
}

/** @type {(name: string, value: unknown) => string[]} */
const linesOf = (name, value) => {
  if (value === null || value === "" || value === false) return [];
  if (Array.isArray(value)) return value;
  if (typeof value === "object") return [withPid(/** @type {Identity} */ (value))];
  return [name === "text" ? String(value).replace(/\n$/, "") : String(value)];
};

/** @type {(title: string, count: number, body: HTMLElement) => HTMLElement} */
const section = (title, count, body) => {
  const heading = el("h3", "", title, el("span", "", String(count)));
  return Object.assign(el("section", "", heading, count ? body : el("p", "none", "None")), { id: title.toLowerCase() });
};

/**
 * In a list that is too long to draw, those that are `relevant` come first.
 * @type {<T>(all: T[], draw: (item: T) => HTMLElement, relevant?: (item: T) => boolean) => HTMLElement}
 */
const list = (all, draw, relevant = () => false) => {
  const rest = all.length > MAX_SHOWN ? [...all.filter(relevant), ...all.filter((it) => !relevant(it))] : [...all];
  const element = el("ul", "");
  /** @param {number} count */
  const extend = (count) => {
    element.append(...rest.splice(0, count).map(draw));
    if (!rest.length) return;
    const more = el("li", "more", el("button", "", counted(rest.length, "more", "more")));
    more.addEventListener("click", () => {
      more.remove();
      extend(200);
    });
    element.append(more);
  };
  extend(MAX_SHOWN);
  return element;
};

/** @type {(state: string) => HTMLElement} */
const pill = (state) => el("span", `pill ${state}`, state);

/** @type {(name: string, state: HTMLElement, ...notes: string[]) => HTMLElement} */
const item = (name, state, ...notes) =>
  el("li", "", el("div", "line", el("b", "", name), state), el("p", "", notes.filter(Boolean).join(" · ")));

/** @type {(process: Process, involved: boolean) => HTMLElement} */
const processItem = ({ identity, activities, services, calls }, involved) => {
  const held = [...activities, ...[...services].map((it) => it.name)].map((name) => name.replace(/^.*\//, ""));
  const outside = identity["remote-host"] ? "remote" : identity.kind === "operator" && "operator";
  const state = outside || (calls.size ? "serving" : held.length ? "running" : "idle");
  const latest = [...calls.values()].pop();
  const call = latest ? `in ${latest.replace(/^.*\//, "")}` : "";
  const element = item(nameOf(identity), pill(state), `pid ${identity.pid}`, held.join(", "), call);
  element.classList.toggle("involved", involved);
  return element;
};

/** @type {(service: Service, now: number, involved: (process: Process) => boolean) => HTMLElement} */
const serviceItem = ({ name, instances, connections, starts, restartsAt }, now, involved) => {
  const bound = [...connections];
  const [first] = instances;
  const element = item(
    name,
    pill(first ? "running" : restartsAt !== null ? "restarting" : stateWithoutInstance(bound, starts)),
    instances.size > 1 ? counted(instances.size, "instance") : first ? `pid ${first.identity.pid}` : "",
    starts ? "started" : "",
    counted(bound.length, "connection"),
    restartsAt === null ? "" : `restart in ${duration(Math.max(restartsAt - now, 0))}`,
  );
  /** @param {Connection} it */
  const draw = (it) => item(withPid(it.client.identity), pill(it.state), `connection ${it.number}`, ...it.flags);
  element.append(list(bound, draw, (it) => involved(it.client)));
  return element;
};

/** The state of a service with no instance here. @type {(bound: Connection[], starts: boolean) => string} */
const stateWithoutInstance = (bound, starts) => {
  if (bound.some((it) => it.state === "connected")) return "remote";
  return starts || bound.some((it) => it.state !== "dead") ? "waiting" : "gone";
};
