// The host's records, rebuilt by replaying events.

import { idOf } from "./events.js";

/** @import { HostEvent, Identity } from "./events.js" */
/** @typedef {{name: string, instances: Set<Process>, connections: Set<Connection>, starts: boolean, restartsAt: ?number}} Service */
/** @typedef {{number: number, key: ?number, client: Process, service: Service, flags: string[], state: string, server: ?Process}} Connection */
/** @typedef {{identity: Identity, activities: Set<string>, services: Set<Service>, connections: Set<Connection>, calls: Map<number, string>}} Process */

/** @type {Record<string, string>} */
const STATE_AFTER = {
  "on-service-connected": "connected",
  "on-service-disconnected": "waiting",
  "on-null-binding": "null",
  "on-binding-died": "dead",
};

export class Records {
  /** How many events have been applied. */
  applied = 0;
  /** @type {Map<string, Process>} */
  processes = new Map();
  /** By name, so all users' and instances' records of a service share an entry. @type {Map<string, Service>} */
  services = new Map();
  /** @type {Map<number, Connection>} */
  connections = new Map();
  /** @type {Extract<HostEvent, {event: "process-died"}>[]} */
  deaths = [];
  /** @type {Extract<HostEvent, {event: "barred"}>[]} */
  bars = [];

  /** @param {HostEvent} event */
  apply(event) {
    this.applied += 1;
    switch (event.event) {
      case "brought-down":
        return this.#bringDown(this.#service(event.service));
      case "restart-scheduled":
        this.#service(event.service).restartsAt = event.time + event.delay;
        return;
      case "barred":
        this.bars.push(event);
        return;
      case "loaded":
        this.bars = this.bars.filter((bar) => !belongsTo(bar.barred, event.package));
        return;
      case "unbind":
        return this.#unbind(event.connection);
    }
    if (!event.process) return;
    // Only these create a record. Other events, such as a late one-way call, can name a dead process.
    const begins = ["process-started", "bind", "start"].includes(event.event);
    const process = begins ? this.#process(event.process) : this.processes.get(idOf(event.process));
    if (process) this.#applyIn(process, event);
    if (event.event === "process-died" && event.cause !== "stopped") this.deaths.push(event);
  }

  /** @type {(process: Process, event: HostEvent) => void} */
  #applyIn(process, event) {
    switch (event.event) {
      case "process-died":
        for (const service of process.services) this.#endInstance(service, process);
        this.processes.delete(idOf(process.identity));
        break;
      case "bind":
        this.#bind(process, event);
        break;
      case "start":
      case "stop":
        this.#service(event.service).starts = event.event === "start";
        break;
      case "callback":
        if (event.subject) this.#callback(process, event.name, event.subject, event.detail);
        break;
      case "call":
        process.calls.set(event.call, event.function);
        this.#noteUse(event.caller, process);
        break;
      case "return":
        process.calls.delete(event.call);
    }
  }

  /** @type {(identity: Identity) => Process} */
  #process(identity) {
    const empty = () => ({ identity, activities: new Set(), services: new Set(), connections: new Set(), calls: new Map() });
    return entry(this.processes, idOf(identity), empty);
  }

  /** @type {(name: string) => Service} */
  #service(name) {
    const empty = () => ({ name, instances: new Set(), connections: new Set(), starts: false, restartsAt: null });
    return entry(this.services, name, empty);
  }

  /** @type {(client: Process, bind: Extract<HostEvent, {event: "bind"}>) => void} */
  #bind(client, { connection: number, service: name, key, flags }) {
    const service = this.#service(name);
    // Binding a key again to the same service causes no callback, so copy the existing state.
    const sameKey = key !== null && [...client.connections].find((it) => it.key === key && it.service === service);
    const state = sameKey && sameKey.state !== "dead" ? sameKey.state : "waiting";
    const connection = { number, key, client, service, flags, state, server: null };
    this.connections.set(number, connection);
    client.connections.add(connection);
    service.connections.add(connection);
  }

  /** @param {number} number */
  #unbind(number) {
    const connection = this.connections.get(number);
    connection?.client.connections.delete(connection);
    connection?.service.connections.delete(connection);
    this.connections.delete(number);
  }

  /** @type {(process: Process, name: string, subject: string, detail: string) => void} */
  #callback(process, name, subject, detail) {
    // A service has been bound or started before it is created, so any other subject is an activity.
    const service = this.services.get(subject);
    if (!service) {
      if (name === "on-destroy") process.activities.delete(subject);
      else process.activities.add(subject);
    } else if (name === "on-create") {
      service.restartsAt = null;
      service.instances.add(process);
      process.services.add(service);
    } else if (name === "on-destroy") {
      this.#endInstance(service, process);
    } else if (Object.hasOwn(STATE_AFTER, name)) {
      const digits = /^key=(\d+)/.exec(detail)?.[1];
      const key = digits ? Number(digits) : null;
      for (const connection of process.connections) {
        if (connection.key !== key || connection.service !== service || connection.state === "dead") continue;
        connection.state = STATE_AFTER[name];
      }
    }
  }

  /**
   * `connect` and `[uses]` get their binder with no callback, so a call is the first sign of it.
   * @type {(caller: Identity, callee: Process) => void}
   */
  #noteUse(caller, callee) {
    const waiting = [];
    for (const connection of this.processes.get(idOf(caller))?.connections ?? []) {
      if (!callee.services.has(connection.service)) continue;
      if (connection.state === "connected") return;
      if (connection.state === "waiting") waiting.push(connection);
    }
    if (waiting.length) Object.assign(waiting[0], { state: "connected", server: callee });
  }

  /** @type {(service: Service, process: Process) => void} */
  #endInstance(service, process) {
    service.instances.delete(process);
    process.services.delete(service);
    for (const connection of service.connections) {
      const lost = connection.server === process || !service.instances.size;
      if (lost && connection.state === "connected") connection.state = "waiting";
    }
  }

  /** @param {Service} service */
  #bringDown(service) {
    service.restartsAt = null;
    if (service.instances.size > 1) return;
    service.starts = false;
    for (const connection of service.connections) {
      const silent = connection.key === null && connection.client.identity.kind !== "operator";
      if (silent) connection.state = "dead";
    }
  }
}

/** @type {(process: string, owner: string) => boolean} */
const belongsTo = (process, owner) => process.startsWith(owner) && /^([.:]|$)/.test(process.slice(owner.length));

/** @type {<K, V>(map: Map<K, V>, key: K, make: () => V) => V} */
const entry = (map, key, make) => {
  const value = map.get(key) ?? make();
  map.set(key, value);
  return value;
};
