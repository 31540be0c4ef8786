/** @import { RemoteError as RemotePayload } from "bindery:os/ipc@0.1.0" */
/** @import { ManagerError as ManagerPayload } from "bindery:os/manager@0.1.0" */

/** What to say of the cases that carry no text. */
const MEANINGS = new Map([
  ["dead-object", "the object's process is gone"],
  ["timed-out", "no answer came in time"],
  ["deadlock", "the callee is waiting for the caller"],
  ["null-binding", "the service gave no binder"],
]);

/** The cases of `remote-error`, each with the type of what it carries. */
const REMOTE_CASES = new Map([
  ["dead-object", "undefined"],
  ["timed-out", "undefined"],
  ["deadlock", "undefined"],
  ["too-large", "string"],
  ["unavailable", "string"],
  ["wrong-interface", "string"],
  ["denied", "string"],
  ["failed", "string"],
  ["service-specific", "object"],
]);

/**
 * The error of a WIT `result`. A function that throws one returns its `payload`.
 * @template [Payload=unknown]
 */
export class WitError extends Error {
  name = "WitError";

  /**
   * @param {Payload} payload
   * @param {string} message
   */
  constructor(payload, message = show(payload)) {
    super(message);
    this.payload = payload;
  }
}

/**
 * Why a call has no answer. A method that throws one fails its call, and its process lives on.
 * @extends {WitError<RemotePayload>}
 */
export class RemoteError extends WitError {
  name = "RemoteError";

  /**
   * @param {RemotePayload["tag"]} kind
   * @param {string} detail
   * @param {number} code Only `service-specific` has one.
   */
  constructor(kind, detail = MEANINGS.get(kind) ?? "", code = 0) {
    const hasCode = kind === "service-specific";
    const val = hasCode ? { code, message: detail } : detail;
    const payload = /** @type {RemotePayload} */ ({ tag: kind, val });
    super(payload, `${kind}: ${detail}${hasCode ? ` (code ${code})` : ""}`);
    this.kind = kind;
    this.detail = detail;
    this.code = hasCode ? code : undefined;
  }

  /**
   * An error of the service's own, which reaches the caller unchanged.
   * @param {number} code
   * @param {string} detail
   */
  static serviceSpecific(code, detail) {
    return new RemoteError("service-specific", detail, code);
  }
}

/**
 * Why the host refused a request.
 * @extends {WitError<ManagerPayload>}
 */
export class ManagerError extends WitError {
  name = "ManagerError";

  /** @param {ManagerPayload} payload */
  constructor(payload) {
    const detail = "val" in payload ? payload.val : MEANINGS.get(payload.tag);
    super(payload, `${payload.tag}: ${detail}`);
    this.kind = payload.tag;
    this.detail = detail;
  }
}

/**
 * Makes a request of the host, and throws its refusal as a `ManagerError`.
 * @template T
 * @param {() => T} request
 */
export function ask(request) {
  try {
    return request();
  } catch (error) {
    throw isRaw(error) ? new ManagerError(error.payload) : error;
  }
}

/**
 * Turns what the bindings throw for a `result` into a `WitError`. Anything else is left as it is.
 * @param {unknown} error
 * @returns {unknown}
 */
export function readable(error) {
  if (!isRaw(error)) return error;
  const { tag, val } = error.payload ?? {};
  if (REMOTE_CASES.get(tag) !== typeof val) return new WitError(error.payload);
  return tag === "service-specific"
    ? RemoteError.serviceSpecific(val.code, val.message)
    : new RemoteError(tag, val);
}

/**
 * Gives an error that came from a peer or the host, which is no reason to end this process.
 * Anything else is a bug, and is thrown again.
 * @param {unknown} thrown
 */
export function unlessBug(thrown) {
  const error = readable(thrown);
  if (error instanceof WitError) return error;
  throw error;
}

/**
 * An error as a person should see it: a refusal in one line, and a bug with its stack.
 * @param {unknown} thrown
 */
export function describe(thrown) {
  const error = readable(thrown);
  if (error instanceof WitError) return error.message;
  const stack = /** @type {Error | undefined} */ (error)?.stack;
  return stack ? `${error}\n${stack.trimEnd()}` : show(error);
}

/**
 * Not `instanceof`: the bindings have an `Error` class of their own.
 * @param {unknown} error
 * @returns {error is { payload: any }}
 */
function isRaw(error) {
  return Object.hasOwn(Object(error), "payload") && !(error instanceof WitError);
}

/**
 * @param {any} value
 * @returns {string}
 */
function show(value) {
  if (typeof value !== "object" || !value) return String(value);
  if (typeof value.tag === "string") {
    return value.val === undefined ? value.tag : `${value.tag}: ${show(value.val)}`;
  }
  return JSON.stringify(value, (_, part) => (typeof part === "bigint" ? String(part) : part));
}
