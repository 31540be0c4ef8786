// The host's events, and how each is worded and drawn.

import { duration } from "./dom.js";

/** @typedef {{package: string, user: number, process: string, pid: number, kind: string, "remote-host": ?string}} Identity */

/**
 * @typedef {{time: number, process: ?Identity} & (
 *   | {event: "loaded", package: string, version: string, update: boolean}
 *   | {event: "uninstalled", package: string}
 *   | {event: "process-started"}
 *   | {event: "process-died", cause: string, reason: string, backtrace: string[]}
 *   | {event: "bind", connection: number, service: string, flags: string[], key: ?number}
 *   | {event: "unbind", connection: number, service: string}
 *   | {event: "leaked", connection: number, service: string, context: string, backtrace: string[]}
 *   | {event: "start", service: string}
 *   | {event: "stop", service: string}
 *   | {event: "refused", request: string, reason: string}
 *   | {event: "callback", name: string, subject: ?string, detail: string}
 *   | {event: "published", service: string, "has-binder": boolean}
 *   | {event: "brought-down", service: string, cause: string}
 *   | {event: "restart-scheduled", service: string, delay: number}
 *   | {event: "barred", barred: string, caller: ?string, crashes: number, duration: number}
 *   | {event: "call", call: number, caller: Identity, function: string, arguments: string, "one-way": boolean}
 *   | {event: "return", call: number, result: string, failed: boolean}
 *   | {event: "stream-ended", stream: string, items: number, reason: ?string}
 *   | {event: "call-failed" | "call-dropped", function: string, reason: string}
 *   | {event: "limit-reached", reason: string}
 *   | {event: "log", level: string, context: string, message: string}
 *   | {event: "http-request", method: string, url: string, status: ?number, error: ?string, duration: number}
 *   | {event: "http-served", method: string, path: string, status: number, error: ?string, duration: number}
 *   | {event: "reloaded", restarted: string[]}
 *   | {event: "host-lost", host: string, reason: string}
 *   | {event: "warning", message: string}
 *   | {event: "output" | "partial-output", stream: string, text: string}
 * )} HostEvent
 */

export const GROUPS = /** @type {const} */ (["requests", "callbacks", "calls", "output", "lifecycle", "problems"]);

/**
 * @typedef {object} Display
 * @property {typeof GROUPS[number]} group
 * @property {"to-host" | "from-host" | "call" | "return" | "note"} shape
 * @property {string} title
 * @property {string} detail
 */

/** @type {(group: Display["group"], shape: Display["shape"], title: string, detail?: string) => Display} */
const display = (group, shape, title, detail = "") => ({ group, shape, title, detail });

/** The part after the package or the interface. @param {string} name */
const lastPart = (name) => name.replace(/^.*[/.]/, "");

/** @type {(e: HostEvent) => Display} */
export const displayOf = (e) => {
  switch (e.event) {
    case "loaded":
      return display("lifecycle", "note", e.update ? "updated" : "loaded", `${e.package} ${e.version}`);
    case "uninstalled":
      return display("lifecycle", "note", "uninstalled", e.package);
    case "process-started":
      return display("lifecycle", "note", "started", `pid ${e.process?.pid}`);
    case "process-died":
      return display(e.cause === "stopped" ? "lifecycle" : "problems", "note", e.cause, e.reason);
    case "bind":
      return display("requests", "to-host", "bind", [lastPart(e.service), ...e.flags].join(" "));
    case "unbind":
    case "start":
    case "stop":
      return display("requests", "to-host", e.event, lastPart(e.service));
    case "leaked":
      return display("problems", "note", "leaked", `its connection to ${e.service}`);
    case "refused":
      return display("problems", "from-host", `${e.request} refused`, e.reason);
    case "callback":
      return display("callbacks", "from-host", e.name, `${lastPart(e.subject ?? "")} ${e.detail}`.trim());
    case "published":
      return display("requests", "to-host", "publish", lastPart(e.service) + (e["has-binder"] ? "" : " with no binder"));
    case "brought-down":
      return display("lifecycle", "note", "brought down", `${lastPart(e.service)} (${e.cause})`);
    case "restart-scheduled":
      return display("lifecycle", "note", "restart", `${lastPart(e.service)} in ${duration(e.delay)}`);
    case "barred":
      return display("problems", "note", "barred", `${e.barred} for ${duration(e.duration)}`);
    case "call":
      return display("calls", "call", lastPart(e.function) + e.arguments, e["one-way"] ? "one-way" : "");
    case "return":
      return display(e.failed ? "problems" : "calls", "return", e.result === "()" ? "done" : e.result);
    case "stream-ended":
      return display("calls", "note", `${e.stream} ended after ${e.items}`, e.reason ?? "");
    case "call-failed":
    case "call-dropped":
      return display("problems", "note", e.event.replace("-", " "), `${lastPart(e.function)}: ${e.reason}`);
    case "limit-reached":
      return display("problems", "note", "limit reached", e.reason);
    case "log":
      return display("output", "note", e.level, e.context ? `${e.context}: ${e.message}` : e.message);
    case "http-request":
      return display(e.error ? "problems" : "calls", "note", `${e.method} ${e.url}`, `${e.error ?? e.status} in ${duration(e.duration)}`);
    case "http-served":
      return display(e.error ? "problems" : "calls", "note", `served ${e.method} ${e.path}`, `${e.status} in ${duration(e.duration)}${e.error ? `: ${e.error}` : ""}`);
    case "reloaded":
      return display("lifecycle", "note", "config reloaded", e.restarted.join(", "));
    case "host-lost":
      return display("problems", "note", "host lost", `${e.host}: ${e.reason}`);
    case "warning":
      return display("problems", "note", "warning", e.message);
    case "output":
      return display("output", "note", "", e.text.replace(/\r?\n$/, ""));
    case "partial-output":
      return display("output", "note", "", `${e.text}…`);
    default:
      return display("lifecycle", "note", /** @type {{event: string}} */ (e).event);
  }
};

/** Pids are unique only on their own host. @param {Identity} process */
export const idOf = (process) => `${process.pid}@${process["remote-host"] ?? ""}`;

/** @param {Identity} process */
export function nameOf(process) {
  const user = process.user ? ` (user ${process.user})` : "";
  return process.process + user + (process["remote-host"] ? ` (on ${process["remote-host"]})` : "");
}

/**
 * @param {string} lines
 * @returns {HostEvent[]}
 */
export function parseEvents(lines) {
  // Any text after the last newline is a partial event from a host that was killed.
  return lines.split("\n").slice(0, -1).filter(Boolean).map((line) => JSON.parse(line));
}
