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
  return rig.paint(h("div.settings"), (element) => {
    if (shown === chosen.value) return;
    shown = chosen.value;
    const fields = rig.under(`Controller.Laws.${shown}.`).flatMap(({ path, name, description }) => {
      const refusal = new Refusal();
      const field = numberField(rig, path, `${name} of ${shown}`, refusal);
      return [h("div.setting", {}, h("span.label", { title: description }, breakable(name)), field), refusal.element];
    });
    element.replaceChildren(...(fields.length ? fields : [h("span.hint", {}, "Nothing to tune")]));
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
