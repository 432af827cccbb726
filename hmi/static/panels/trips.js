// The interlock and the named trips, each with its state and its reset.

import { write } from "../core/api.js";
import { Refusal, button, flag } from "../core/controls.js";
import { capital, h, set } from "../core/dom.js";

export function trips(rig) {
  const all = [...rig.tags.keys()]
    .map((path) => path.match(/^(\w+)\.(?:Interlock|Trips\.([^.]+))\.Tripped$/))
    .filter(Boolean);
  return all.length > 0 && h("div.trips", {}, all.map(([tripped, root, name]) => row(rig, tripped, root, name)));
}

/** The interlock is the one with no `name`. */
function row(rig, tripped, root, name) {
  const path = tripped.replace(/Tripped$/, "Reset");
  const refusal = new Refusal();
  const called = name ? `${root.toLowerCase()} trip ${name}` : "interlock";
  const reset = button(name ? "Reset" : "Reset interlock", () => write(path, true), refusal,
    { allowed: rig.tag(path).writable, "aria-label": `Reset ${called}` });
  // "Not tripped" would promise a protection that the rig does not have.
  const absent = () => !name && !rig.value(tripped) && rig.value(`${root}.Interlock.Watches`) === "";
  rig.paint(reset, () => {
    set(reset, "aria-disabled", !rig.value(tripped) && "true");
    set(reset, "hidden", absent());
  });
  const state = () => {
    if (rig.stale(tripped)) return [capital(rig.quality(tripped)), "stale"];
    if (absent()) return ["None in this rig"];
    if (!rig.value(tripped)) return ["Not tripped"];
    return [rig.value(`${root}.FirstOut`) === (name ?? "Interlock") ? "Tripped, first out" : "Tripped", "urgent"];
  };
  return h(`div.trip${name ? "" : ".interlock"}`, { role: "group", "aria-label": capital(called) },
    h("span.label", { title: rig.tag(tripped).description }, capital(called)),
    flag(rig, state), h("span.spacer"), reset, refusal.element);
}
