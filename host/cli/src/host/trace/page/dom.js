// Creates DOM elements. Strings only ever become text nodes, so guests cannot add markup.

const UNPRINTABLE = /[\p{Cc}\u061c\u200b\u200e\u200f\ufeff\u2028-\u202e\u2066-\u2069]/gu;

/** @type {Record<string, string>} */
const SHORT_ESCAPES = { "\n": "\\n", "\r": "\\r", "\t": "\t" };

/** @param {string} text */
export function printable(text) {
  return text.replace(UNPRINTABLE, (c) => SHORT_ESCAPES[c] ?? `\\u{${c.charCodeAt(0).toString(16)}}`);
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {...(Node | string | null)} children
 */
export function el(tag, className, ...children) {
  const element = document.createElement(tag);
  element.className = className;
  for (const child of children) {
    if (child) element.append(typeof child === "string" ? printable(child) : child);
  }
  return element;
}

/**
 * @param {HTMLElement} element
 * @param {Partial<Record<"left" | "top" | "width" | "height" | "minWidth" | "maxWidth", number>>} pixels
 */
export function setBox(element, pixels) {
  for (const [side, value] of Object.entries(pixels)) Object.assign(element.style, { [side]: `${value}px` });
  return element;
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 0.001) return `${Math.round(seconds * 1e6)} µs`;
  if (seconds < 1) return `${(seconds * 1e3).toFixed(1)} ms`;
  return seconds < 120 ? `${seconds.toFixed(1)} s` : `${(seconds / 60).toFixed(1)} min`;
}

const NUMBERS = new Intl.NumberFormat("en");

/**
 * @param {number} count
 * @param {string} one
 */
export function counted(count, one, many = `${one}s`) {
  return `${NUMBERS.format(count)} ${count === 1 ? one : many}`;
}
