// The loops: for each, its faceplate beside its trend.

import { Refusal } from "../core/controls.js";
import { arrange, h, panel } from "../core/dom.js";
import { recall, remember } from "../core/preferences.js";
import { toolbar } from "../trends/toolbar.js";
import { faceplate } from "./faceplate.js";
import { modes } from "./modes.js";

// A loop takes two shares of the height and a lone value one. Values fill what loops leave over.
const SHARES = 4;
const MOST_EXTRAS = 8;

export function loops(rig, trends) {
  const list = h("div.body");
  const rows = new Map();
  /** The values that are trended by choice: for each path, what removes its row. */
  const extras = new Map();
  const rememberExtras = () => remember(rig, "trends", [...extras.keys()]);
  /** The rows that the active law calls for, by what they show. */
  let fixed = new Map();

  function add(loop, removable) {
    const trend = trends.add(loop);
    const remove = () => {
      trends.remove(trend);
      for (const [path, shown] of rows) if (shown === row) rows.delete(path);
      if (removable) extras.delete(loop.value);
      if (row.contains(document.activeElement)) list.closest("section").focus();
      row.remove();
    };
    const { name } = rig.tag(loop.value ?? loop.setpoint ?? loop.output);
    const label = `${loop.setpoint ? "Loop" : loop.output ? "Actuator" : "Trend"} ${name}`;
    const row = h(`div.loop${loop.setpoint ? ".whole" : loop.output ? ".actuator" : ""}`,
      { role: "group", "aria-label": label },
      faceplate(rig, loop, removable && (() => (remove(), rememberExtras()))), trend.element);
    for (const path of [loop.value, loop.position]) if (path) rows.set(path, row);
    if (removable && extras.set(loop.value, remove).size > MOST_EXTRAS) extras.values().next().value();
    list.append(row);
    return { loop, row, remove };
  }

  /** Another law may wire the loops another way. Rows that it leaves alone keep their trends. */
  function layOut() {
    const wanted = new Map(loopsOf(rig).map((loop) => [JSON.stringify(loop), loop]));
    if (String([...wanted.keys()]) === String([...fixed.keys()])) return;
    for (const [key, { remove }] of fixed) if (!wanted.has(key)) remove();
    fixed = new Map([...wanted].map(([key, loop]) => [key, fixed.get(key) ?? add(loop, false)]));
    arrange(list, [...new Set([...[...fixed.values()].map(({ row }) => row), ...list.children])]);
  }

  layOut();
  rig.listen((changes) => changes.some(({ path }) => path === "Controller.Law") && layOut());
  const first = [...fixed.values()].map(({ loop }) => loop);
  const taken = first.reduce((sum, loop) => sum + (loop.setpoint ? 2 : 1), 0);
  const wanted = Math.max(SHARES - taken, first.some((loop) => loop.value) ? 0 : 2);
  const chosen = recall(rig, "trends");
  const paths = Array.isArray(chosen) ? chosen : untrended(rig, rows).slice(0, wanted).map(({ path }) => path);
  for (const path of paths) if (rig.has(path) && !rows.has(path)) add({ value: path }, true);

  trends.onWanted = ({ path }) => {
    const row = rows.get(path) ?? add({ value: path }, true).row;
    rememberExtras();
    row.scrollIntoView({ block: "nearest" });
    row.animate([{ background: "var(--field)" }, {}], 800);
  };
  const refusal = new Refusal();
  const several = rig.under("Controller.Loops.").filter(({ name }) => name === "Mode").length > 1;
  const all = several && h("div.all", {}, h("span.label", {}, "All loops"), modes(rig, "Controller.Mode", refusal, "All in "), refusal.element);
  return panel(".loops", "Loops and trends", toolbar(rig, trends), all, list);
}

/** Each setpoint with its output, and then the actuators that go with none. */
function loopsOf(rig) {
  const driven = (name) => ({
    output: rig.first(`Controller.Outputs.${name}`, `Plant.Actuators.${name}`),
    position: rig.first(`${rig.source}.Positions.${name}`),
  });
  const drives = (name) => rig.value(`Controller.Loops.${name}.Drives`);
  const names = rig.under("Controller.Setpoints.").map(({ name }) => name);
  const driving = (actuator) => names.filter((name) => drives(name)?.includes(actuator));
  const paired = names.flatMap((name) => {
    const own = `Controller.Loops.${name}`;
    const working = rig.first(`${own}.WorkingSetpoint`);
    if (working && rig.value(working) === null) return []; // an inner loop of some other law
    const shown = { value: rig.first(`${rig.source}.Measurements.${name}`), setpoint: `Controller.Setpoints.${name}`, working };
    const targets = drives(name);
    if (!targets) {
      const actuator = rig.value(`Controller.Pairs.${name}`);
      return { ...shown, ...(driving(actuator).length ? {} : driven(actuator)) };
    }
    const direct = targets.length === 1 && driven(targets[0]).output && driving(targets[0]).length === 1;
    return { ...shown, own, ...(direct ? driven(targets[0]) : { output: `${own}.Output`, targets }) };
  });
  const actuators = [...rig.under("Controller.Outputs."), ...rig.under("Plant.Actuators.")];
  const spare = [...new Set(actuators.map(({ name }) => name))]
    .map((name) => ({ ...driven(name), owners: driving(name).map((loop) => `Controller.Loops.${loop}`) }))
    .filter(({ output }) => !paired.some((loop) => loop.output === output));
  return [...paired, ...spare];
}

function untrended(rig, rows) {
  const unmeasured = rig.under("Plant.States.").filter(({ name }) => !rig.has(`${rig.source}.Measurements.${name}`));
  return [...rig.under(`${rig.source}.Measurements.`), ...unmeasured].filter(({ path }) => !rows.has(path));
}
