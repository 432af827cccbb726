// The loops: for each, its faceplate beside its trend.

import { h, panel } from "../core/dom.js";
import { toolbar } from "../trends/toolbar.js";
import { faceplate } from "./faceplate.js";

// A loop takes two shares of the height and a lone value one. Values fill what loops leave over.
const SHARES = 4;
const MOST_EXTRAS = 8;

export function loops(rig, trends) {
  const list = h("div.body");
  const rows = new Map();
  const extras = [];

  function add(loop, removable) {
    const trend = trends.add(loop);
    const remove = () => {
      trends.remove(trend);
      rows.delete(loop.value);
      extras.splice(extras.indexOf(remove), 1);
      if (row.contains(document.activeElement)) list.closest("section").focus();
      row.remove();
    };
    const { name } = rig.tag(loop.value ?? loop.setpoint ?? loop.output);
    const label = `${loop.setpoint ? "Loop" : loop.output ? "Actuator" : "Trend"} ${name}`;
    const row = h(`div.loop${loop.setpoint ? ".whole" : loop.output ? ".actuator" : ""}`,
      { role: "group", "aria-label": label },
      faceplate(rig, loop, removable && remove), trend.element);
    for (const path of [loop.value, loop.position]) if (path) rows.set(path, row);
    if (removable && extras.push(remove) > MOST_EXTRAS) extras[0]();
    list.append(row);
    return row;
  }

  const fixed = loopsOf(rig);
  fixed.forEach((loop) => add(loop, false));
  const taken = fixed.reduce((sum, loop) => sum + (loop.setpoint ? 2 : 1), 0);
  const wanted = Math.max(SHARES - taken, fixed.some((loop) => loop.value) ? 0 : 2);
  for (const { path } of untrended(rig, rows).slice(0, wanted)) add({ value: path }, true);

  trends.onWanted = ({ path }) => {
    const row = rows.get(path) ?? add({ value: path }, true);
    row.scrollIntoView({ block: "nearest" });
    row.animate([{ background: "var(--field)" }, {}], 800);
  };
  return panel(".loops", "Loops and trends", toolbar(rig, trends), list);
}

/** Each setpoint with its actuator, and then the actuators that go with none. */
function loopsOf(rig) {
  const driven = (name) => ({
    output: rig.first(`Controller.Outputs.${name}`, `Plant.Actuators.${name}`),
    position: rig.first(`Plant.Positions.${name}`),
  });
  const paired = rig.under("Controller.Setpoints.").map(({ path, name }) => ({
    value: rig.first(`Plant.Measurements.${name}`),
    setpoint: path,
    ...driven(rig.value(`Controller.Pairs.${name}`)),
  }));
  const actuators = [...rig.under("Controller.Outputs."), ...rig.under("Plant.Actuators.")];
  const spare = [...new Set(actuators.map(({ name }) => name))]
    .map(driven)
    .filter(({ output }) => !paired.some((loop) => loop.output === output));
  return [...paired, ...spare];
}

function untrended(rig, rows) {
  const unmeasured = rig.under("Plant.States.").filter(({ name }) => !rig.has(`Plant.Measurements.${name}`));
  return [...rig.under("Plant.Measurements."), ...unmeasured].filter(({ path }) => !rows.has(path));
}
