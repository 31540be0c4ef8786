/**
 * The one-way functions, in lower case and without hyphens: `example:news/listener#onitem`.
 * The bindings do not say which they are, so the build replaces this module with the WIT's list.
 * @type {string[]}
 */
export const ONE_WAY = [];
