// How well the controller keeps time.

import { reading } from "../core/controls.js";
import { h } from "../core/dom.js";
import { SECONDS, brief, withUnit } from "../core/numbers.js";

export function scan(rig) {
  const milliseconds = (value) => `${value.toFixed(value < 100 ? 1 : 0)} ms`;
  const onTheWall = (period) => {
    const speed = rig.value("Plant.Clock.Speed");
    const paced = !rig.value("Plant.Clock.Lockstep");
    return paced ? milliseconds((1000 * period * SECONDS[rig.timeUnit]) / speed) : "lock-step";
  };
  const figures = [
    ["Scan period", "Controller.Scan.Period", (period) => withUnit(brief(period), rig.timeUnit)],
    ...(rig.has("Plant.Clock.Speed") ? [["Wall period", "Controller.Scan.Period", onTheWall]] : []),
    ["Scans", "Controller.Scan.Count", String],
    ["Overruns", "Controller.Scan.Overruns", String],
    ["Lateness p99", "Controller.Scan.LatenessP99Ms", milliseconds],
    ["Duration p99", "Controller.Scan.DurationP99Ms", milliseconds],
    ["Actual speed", "Plant.Clock.ActualSpeed", (speed) => `${brief(speed, 3)} ×`],
  ];
  const figure = ([label, path, format]) => h("div", { title: rig.tag(path).description },
    h("dt.label", {}, label),
    h("dd", {}, reading(rig, path, format)));
  return h("footer", { "aria-label": "Scan health" },
    h("dl", {}, figures.filter(([, path]) => rig.has(path)).map(figure)));
}
