// The trend beside one faceplate: its record, and a chart each for the value and the output.

import { h } from "../core/dom.js";
import { Chart } from "./chart.js";
import { Record } from "./record.js";

export class Trend {
  #rig;
  #record;
  /** A copy of what a held view shows, so that thinning takes no detail from it. */
  #held = null;
  #charts;
  #visible = false;
  #changed = true;
  #watcher;

  /** A `labelled` trend has the words of the marks above it. */
  constructor(rig, loop, trends, labelled) {
    this.#rig = rig;
    // The plant's command is trended, not the controller's: it also shows a fail-safe value.
    const command = loop.position?.replace(".Positions.", ".Actuators.") ?? loop.output;
    const groups = [
      { setpoint: loop.setpoint, value: loop.value },
      { position: loop.position, output: command },
    ]
      .map((group) => Object.entries(group).filter(([, path]) => path))
      .filter((pens) => pens.length);
    this.paths = groups.flat().map(([, path]) => path);
    this.#charts = groups.map((pens, index) => new Chart(
      pens.map(([role, path]) => ({ role, tag: rig.tag(path), column: 1 + this.paths.indexOf(path) })),
      trends,
      { timeUnit: rig.timeUnit, timeAxis: index === groups.length - 1, labelled: labelled && index === 0 },
    ));
    this.clear();
    this.element = h("div.trend", {}, this.#charts.map((chart) => chart.element));
    this.#watcher = new IntersectionObserver((entries) => {
      this.#visible = entries.at(-1).isIntersecting;
      rig.repaint();
    });
    this.#watcher.observe(this.element);
    let drawn = [];
    rig.paint(this.element, () => {
      const wanted = [...trends.view.range, trends.marks.all];
      if (!this.#visible || (!this.#changed && wanted.every((item, i) => item === drawn[i]))) return;
      [drawn, this.#changed] = [wanted, false];
      const { columns } = this.#held ?? this.#record.slice(...trends.view.range);
      for (const chart of this.#charts) chart.draw(columns);
    });
  }

  sample(time) {
    const rig = this.#rig;
    this.#record.add(time, this.paths.map((path) => (rig.stale(path) ? null : rig.value(path))));
    this.#changed ||= !this.#held;
  }

  fill(columns) {
    (this.#held ?? this.#record).fill(columns);
    this.#changed = true;
  }

  hold(range) {
    this.#held = range && this.#record.slice(...range);
    this.#changed = true;
  }

  clear() {
    this.#record = new Record(this.paths.length);
    this.hold(null);
  }

  destroy() {
    this.#watcher.disconnect();
    for (const chart of this.#charts) chart.destroy();
  }
}
