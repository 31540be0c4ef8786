/** @import { Activity } from "./activity.js" */
/** @import { Context } from "./context.js" */
/** @import { Service } from "./service.js" */

/**
 * One class, or a class for each name in the manifest.
 * @template T
 * @typedef {(new (context: Context) => T) | Record<string, new (context: Context) => T>} Classes
 */

/** @type {{ service?: Classes<Service>, activity?: Classes<Activity> }} */
const classes = {};

/**
 * Names the component's services, its activities, or both.
 *
 *     entryPoints({ service: Calculator, activity: { main: Main, setup: Setup } });
 *
 * @param {typeof classes} given
 */
export function entryPoints(given) {
  Object.assign(classes, given);
}

/**
 * @param {keyof typeof classes} kind
 * @param {Context} context
 * @returns {any}
 */
export function instantiate(kind, context) {
  const given = classes[kind];
  const Class = typeof given === "function" ? given : given?.[context.name];
  if (!Class) throw new Error(`entryPoints() has no class for the ${kind} \`${context.name}\``);
  return new Class(context);
}
