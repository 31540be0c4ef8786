// The exports of bindery:os. They go by their full names, which no other interface can have.

export { callbacks as "bindery:os/activity@0.1.0" } from "./activity.js";
export { callbacks as "bindery:os/events@0.1.0" } from "./events.js";
export { callbacks as "bindery:os/service@0.1.0" } from "./service.js";
export { callbacks as "bindery:os/service-connection@0.1.0" } from "./connection.js";
