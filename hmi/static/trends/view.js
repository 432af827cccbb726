// The stretch of simulated time that all trends show.

import { roundUp } from "../core/numbers.js";

const FUTURE_SHARE = 1 / 3; // of the past that is in view

export class View {
  /** The latest time. */
  now = 0;
  /** How much a live view shows; Infinity for the whole run. */
  span;
  /** The fixed [from, to] of a view that is not live. */
  held = null;
  /** How far beyond now the active law predicts. */
  horizon = 0;

  /** `least` is the narrowest that it gets. */
  constructor(span, least) {
    this.span = this.usualSpan = span;
    this.least = least;
  }

  get range() {
    if (this.held) return this.held;
    return [Math.max(0, this.now - this.span), Math.max(this.now, this.least)];
  }

  get width() { return this.range[1] - this.range[0]; }

  /** How much of the future is shown. */
  get ahead() { return this.held ? 0 : Math.min(this.horizon, FUTURE_SHARE * this.width); }

  /** The range, and that. */
  get shown() { return [this.range[0], this.range[1] + this.ahead]; }

  follow(span = this.span) {
    this.held = null;
    this.span = span;
  }

  hold(from, to) {
    const width = Math.max(this.least, Math.min(to - from, this.now));
    const start = Math.max(0, Math.min((from + to - width) / 2, this.now - width));
    this.held = [start, start + width];
  }

  /** Below 1 zooms in. A live view stays live, and a held one keeps its middle. */
  zoom(factor) {
    const [from, to] = this.range;
    if (this.held) return this.hold(from + (this.width * (1 - factor)) / 2, to - (this.width * (1 - factor)) / 2);
    const span = Math.max(this.least, roundUp(this.width * factor * 0.8));
    this.span = factor > 1 && span > this.now ? Infinity : span;
  }

  /** Move by a share of the width. */
  pan(share) {
    const [from, to] = this.range.map((time) => time + share * this.width);
    this.hold(from, to);
  }
}
