import { myIdentity } from "bindery:os/ipc@0.1.0";
import * as manager from "bindery:os/manager@0.1.0";

/** @import * as wit from "bindery:os/intents@0.1.0" */

/** @typedef {string | bigint | number | boolean | Uint8Array | string[]} Extra */

/**
 * Says which service is wanted. Where one is taken, a string stands for `{ service }`.
 * @typedef {object} Intent
 * @property {string} [service] `PACKAGE/NAME`, or `NAME` in this package.
 * @property {string} [packageName] A package whose filters are searched.
 * @property {string} [action]
 * @property {string} [data] A URI.
 * @property {string} [mimeType]
 * @property {string[]} [categories]
 * @property {Record<string, Extra>} [extras] A `bigint` is an integer, and a `number` a real.
 * @property {number} [user] Another user's copy of the service, which needs a permission.
 */

/** @typedef {Intent & Required<Pick<Intent, "categories" | "extras">>} ReceivedIntent */

/**
 * The full names of the services that match, and that this process may bind.
 * @param {Intent} intent
 */
export function queryServices(intent) {
  return manager.queryServices(toWit(intent)).map(fullName);
}

/** @param {wit.ComponentName} component */
export function fullName({ packageName, name }) {
  return `${packageName}/${name}`;
}

/**
 * @param {string | Intent} intent
 * @returns {wit.Intent}
 */
export function toWit(intent) {
  if (typeof intent === "string") return toWit({ service: intent });
  const { service, categories = [], extras = {}, ...others } = intent;
  return {
    ...others,
    component: service === undefined ? undefined : toComponent(service),
    categories,
    extras: Object.entries(extras).map(([name, value]) => [name, toExtra(name, value)]),
  };
}

/**
 * @param {wit.Intent} intent
 * @returns {ReceivedIntent}
 */
export function fromWit({ component, extras, ...others }) {
  return {
    ...others,
    service: component && fullName(component),
    extras: Object.fromEntries(extras.map(([name, extra]) => [name, extra.val])),
  };
}

/** @param {string} service */
function toComponent(service) {
  const slash = service.indexOf("/");
  const packageName = slash < 0 ? myIdentity().packageName : service.slice(0, slash);
  return { packageName, name: service.slice(slash + 1) };
}

/**
 * @param {string} name
 * @param {Extra} val
 * @returns {wit.Extra}
 */
function toExtra(name, val) {
  if (typeof val === "string") return { tag: "text", val };
  if (typeof val === "bigint") return { tag: "integer", val };
  if (typeof val === "number") return { tag: "real", val };
  if (typeof val === "boolean") return { tag: "boolean", val };
  if (Array.isArray(val)) return { tag: "texts", val };
  if (ArrayBuffer.isView(val)) return { tag: "bytes", val };
  throw new TypeError(`an intent cannot carry ${val} as the extra \`${name}\``);
}
