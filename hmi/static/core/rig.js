// The tags of both servers, their latest values, and who wants to know.

import { UNREACHABLE } from "./api.js";

export class Rig {
  #declared;
  #results = new Map();
  #listeners = new Set();
  #painters = [];
  #frame = 0;
  #closing = new AbortController();

  /** For each server, why it cannot be reached; empty if it can. */
  links = {};
  /** Whether the page's own server is lost. */
  alone = false;
  /** Aborts when this rig leaves the window. */
  signal = this.#closing.signal;

  constructor(tags) {
    this.#declared = JSON.stringify(tags);
    this.tags = new Map(tags.map((tag) => [tag.path, { ...tag, name: tag.path.split(".").pop() }]));
    /** The server that has the plant's readings and time: for a mapped plant, the controller. */
    this.source = this.has("Controller.Rig") || !this.has("Plant.Rig") ? "Controller" : "Plant";
    const clock = this.source === "Plant" ? "Plant.Clock" : "Controller.Scan";
    this.clock = this.first(`${clock}.Time`);
    this.started = `${clock}.Started`;
    this.timeUnit = this.tag(this.clock)?.unit ?? "";
  }

  declares(tags) { return JSON.stringify(tags) === this.#declared; }
  has(path) { return this.tags.has(path); }
  tag(path) { return this.tags.get(path); }
  first(...paths) { return paths.find((path) => this.has(path)); }
  under(prefix) { return [...this.tags.values()].filter(({ path }) => path.startsWith(prefix)); }

  /** The last value known; null if it is bad. */
  value(path) { return this.#results.get(path)?.[0] ?? null; }

  stale(path) { return this.links[path.split(".")[0]] !== ""; }

  /** "good", "uncertain", "bad" or "stale". */
  quality(path) {
    const status = this.#results.get(path)?.[1] ?? "Bad";
    if (this.stale(path) || status === "UncertainLastUsableValue") return "stale";
    return status.startsWith("Good") ? "good" : status.startsWith("Bad") ? "bad" : "uncertain";
  }

  update({ links, values }) {
    this.links = links;
    this.alone = false;
    const changes = [];
    for (const [path, result] of Object.entries(values)) {
      const before = this.value(path);
      this.#results.set(path, result);
      if (before !== result[0]) changes.push({ path, before, value: result[0] });
    }
    this.#notify(changes);
  }

  cutOff() {
    this.links = Object.fromEntries(Object.keys(this.links).map((root) => [root, UNREACHABLE]));
    this.alone = true;
    this.#notify([]);
  }

  /** Call `listener` with the changes in every message, even in a hidden window. */
  listen(listener) { this.#listeners.add(listener); }

  /** Call `paint` before each frame that has news, for as long as `element` is in the page. */
  paint(element, paint) {
    this.#painters.push({ element, paint });
    this.repaint();
    return element;
  }

  repaint() {
    this.#frame ||= requestAnimationFrame(() => {
      this.#frame = 0;
      this.#painters = this.#painters.filter(({ element }) => element.isConnected);
      for (const { element, paint } of this.#painters) paint(element);
    });
  }

  close() { this.#closing.abort(); }

  #notify(changes) {
    for (const listener of this.#listeners) listener(changes);
    this.repaint();
  }
}
