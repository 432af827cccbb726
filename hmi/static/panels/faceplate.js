// A faceplate: a measurement with its setpoint, an output with its limits, or both.

import { alarmsOf, worst } from "../core/alarms.js";
import { write } from "../core/api.js";
import { Refusal, bar, button, flag, numberField, reading, unit } from "../core/controls.js";
import { capital, h, set } from "../core/dom.js";
import { brief, steady } from "../core/numbers.js";

// As shares of an output's range.
const AT_LIMIT = 1e-6;
const ASTRAY = 0.02;

/** `loop` has the paths `value` and `setpoint`, and `output` and `position`; any may be absent. */
export function faceplate(rig, loop, remove) {
  const tag = rig.tag(loop.value ?? loop.setpoint ?? loop.output);
  const refusal = new Refusal();
  const closer = remove && h("button.quiet", { "aria-label": `Remove the trend of ${tag.name}`, onclick: remove }, "×");
  const about = tag.description === tag.name ? "" : tag.description;
  return h("div.faceplate", {},
    h("div.title", {}, h("h3", {}, tag.name), h("span.about", {}, about), closer),
    loop.value && measurement(rig, loop),
    loop.setpoint && h("div.row", {},
      h("span.label.pen.setpoint", {}, "Setpoint"),
      numberField(rig, loop.setpoint, `Setpoint of ${tag.name}`, refusal),
      unit(tag)),
    loop.output && output(rig, loop, refusal),
    h("div.states", {},
      loop.output?.startsWith("Controller.") && modes(rig, refusal),
      loop.value && flag(rig, () => quality(rig, loop.value)),
      loop.output && flag(rig, () => restraint(rig, loop))),
    refusal.element);
}

function measurement(rig, { value }) {
  const tag = rig.tag(value);
  const group = value.split(".")[1];
  const label = { Measurements: "Measured", States: "True", Estimates: "Estimate" }[group] ?? "Value";
  const alarms = alarmsOf(rig).filter((alarm) => group === "Measurements" && alarm.about === tag.name);
  const symbol = rig.paint(h("span.priority"), () => {
    const alarm = worst(alarms.filter(({ active }) => active));
    set(symbol, "data-level", alarm?.priority.level);
    set(symbol, "title", alarm?.cause);
  });
  return h("div.row.measured", {},
    h("span.label.pen.value", {}, label, symbol), reading(rig, value), unit(tag));
}

function output(rig, loop, refusal) {
  const tag = rig.tag(loop.output);
  const automatic = () => loop.output.startsWith("Controller.") && rig.value("Controller.Mode") !== "manual";
  const field = numberField(rig, loop.output, `Output ${tag.name}`, refusal, {
    format: (value) => steady(value, tag.range),
    locked: () => (automatic() ? "The law sets this. Go to manual to set it yourself" : ""),
  });
  const label = loop.setpoint ? tag.name : "Output";
  return [
    h("div.row", {}, h("span.label.pen.output", { title: `Output ${tag.name}: ${tag.description}` }, label), field, unit(tag)),
    tag.range && h("div.limits", {},
      h("span", {}, brief(tag.range[0])), bar(rig, loop.position ?? loop.output, loop.output), h("span", {}, brief(tag.range[1]))),
  ];
}

function modes(rig, refusal) {
  const path = "Controller.Mode";
  const { choices, writable } = rig.tag(path);
  const choose = (mode) => {
    const settings = { allowed: writable, class: mode, title: "The mode is shared by all loops" };
    const element = button(capital(mode), () => write(path, mode), refusal, settings);
    return rig.paint(element, () => {
      set(element, "aria-pressed", String(rig.value(path) === mode));
      set(element, "data-quality", rig.stale(path) && "stale");
    });
  };
  return h("span.segments", { role: "group", "aria-label": "Mode" }, choices.map(choose));
}

function quality(rig, path) {
  const now = rig.quality(path);
  if (now === "bad" && path.startsWith("Controller.Estimates.")) return ["Not estimated now"];
  return [now === "stale" ? "Stale" : `${capital(now)} quality`, { stale: "stale", bad: "major", uncertain: "major" }[now]];
}

/** What keeps the actuator from doing as it is told, if anything does. */
function restraint(rig, { output, position }) {
  const { range } = rig.tag(output);
  const value = rig.value(output);
  if (rig.quality(output) === "stale" || value === null || !range) return null;
  if (rig.value("Plant.Interlock.Tripped")) return ["Tripped", "urgent"];
  const share = (of) => (of - range[0]) / (range[1] - range[0]);
  if (position && rig.quality(position) === "bad") return ["No feedback", "notice"];
  if (position && rig.quality(position) === "good") {
    const actual = rig.value(position);
    // The command is the plant's, read at the same instant as the position.
    const command = rig.value(position.replace(".Positions.", ".Actuators."));
    if (Math.abs(share(actual) - share(command)) > ASTRAY) return [`Position ${brief(actual, 4)}`, "notice"];
  }
  if (share(value) > 1 - AT_LIMIT) return ["High limit", "notice"];
  return share(value) < AT_LIMIT && ["Low limit", "notice"];
}
