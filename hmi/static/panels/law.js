// The law selector, a law's tuning, and what the active law estimates.

import { write } from "../core/api.js";
import { Refusal, button, numberField, reading, text, unit } from "../core/controls.js";
import { arrange, breakable, h, options, panel, set } from "../core/dom.js";
import { brief } from "../core/numbers.js";

const LAW = "Controller.Law";

export function law(rig, trends) {
  const { choices, writable } = rig.tag(LAW);
  const refusal = new Refusal();
  // Choosing only shows a law, so that arrow keys swap nothing and a law can be tuned beforehand.
  const chosen = h("select", { "aria-label": "Law", onchange: () => rig.repaint() }, options(choices));
  const swap = button("Swap", () => write(LAW, chosen.value), refusal, { allowed: writable });
  let active = null;
  rig.paint(chosen, () => {
    if (active !== rig.value(LAW) && rig.value(LAW)) chosen.value = active = rig.value(LAW);
    set(swap, "aria-disabled", chosen.value === active && "true");
    swap.classList.toggle("next", chosen.value !== active);
  });
  const heading = [text(rig, "b.active", () => rig.value(LAW) ?? "", LAW), h("span.spacer"), chosen, swap];
  const title = () => `Tuning of ${chosen.value}${chosen.value === active ? "" : ", which is not active"}`;
  return panel(".law", "Control law", heading,
    refusal.element,
    h("div.body", {}, h("div.tuning", {}, text(rig, "h3", title), tuning(rig, chosen)), estimates(rig, trends)));
}

function tuning(rig, chosen) {
  let shown = null;
  const loops = rig.under("Controller.Loops.").filter(({ name }) => name === "Mode").map(({ path }) => path.split(".")[2]);
  // The longest name wins: kp_T_in is of the loop on T_in, even if there is one on `in`.
  const loopOf = ({ name }) => loops.filter((loop) => name.endsWith(`_${loop}`)).sort((a, b) => b.length - a.length)[0];
  const setting = ({ path, name, description }) => {
    const refusal = new Refusal();
    const field = numberField(rig, path, `${name} of ${shown}`, refusal);
    return [h("div.setting", {}, h("span.label", { title: description }, breakable(name)), field), refusal.element];
  };
  return rig.paint(h("div.by-loop"), (element) => {
    if (shown === chosen.value) return;
    shown = chosen.value;
    const tags = rig.under(`Controller.Laws.${shown}.`);
    const groups = [...new Set(tags.map(loopOf))].map((loop) =>
      h("div.settings", {}, tags.filter((tag) => loopOf(tag) === loop).flatMap(setting)));
    element.replaceChildren(...(groups.length ? groups : [h("span.hint", {}, "Nothing to tune")]));
  });
}

function estimates(rig, trends) {
  const tags = rig.under("Controller.Estimates.");
  const row = (tag) => h("button.quiet.estimate", { title: tag.description, onclick: () => trends.onWanted(tag) },
    h("span.label", {}, tag.name), reading(rig, tag.path, (value) => brief(value, 4)), unit(tag));
  let rows = new Map();
  const list = h("div.estimates");
  return rig.paint(h("div.inferred", {}, h("h3", {}, "Estimates"), list), (element) => {
    const known = tags.filter(({ path }) => rig.value(path) !== null);
    rows = new Map(known.map((tag) => [tag, rows.get(tag) ?? row(tag)]));
    arrange(list, [...rows.values()]);
    set(element, "hidden", !rows.size);
  });
}
