// The alarm list, above the trips.

import { alarmsOf, byUrgency } from "../core/alarms.js";
import { write } from "../core/api.js";
import { Refusal, button, text } from "../core/controls.js";
import { arrange, h, panel, set } from "../core/dom.js";
import { moment } from "../core/numbers.js";
import { trips } from "./trips.js";

const acknowledge = (alarm) => write(`${alarm.path}.Acknowledged`, true);
const mayAcknowledge = (alarm) => Boolean(alarm.rig.tag(`${alarm.path}.Acknowledged`)?.writable);

export function alarms(rig) {
  const all = alarmsOf(rig);
  const refusal = new Refusal();
  const unseen = () => all.filter((alarm) => alarm.unseen && !alarm.shelved);
  const acknowledgeAll = async () => (await Promise.all(unseen().map(acknowledge))).find(Boolean);
  const every = button("Acknowledge all", acknowledgeAll, refusal, { allowed: all.some(mayAcknowledge) });
  rig.paint(every, () => set(every, "aria-disabled", !unseen().length && "true"));

  const none = h("li.hint");
  let rows = new Map();
  const list = rig.paint(h("ul.body", { "aria-live": "polite" }), () => {
    const listed = all.filter((alarm) => alarm.listed || alarm.shelved).sort(byUrgency);
    rows = new Map(listed.map((alarm) => [alarm, rows.get(alarm) ?? row(rig, alarm, refusal)]));
    const blind = Object.values(rig.links).some(Boolean);
    const words = blind ? "None known while a link is lost" : "No alarms";
    if (none.textContent !== words) none.textContent = words;
    arrange(list, rows.size ? [...rows.values()] : [none]);
  });
  return panel(".alarms", "Alarms", [every],
    list, refusal.element, trips(rig));
}

function row(rig, alarm, refusal) {
  const state = () => (alarm.active ? (alarm.unseen ? "active" : "acknowledged") : "cleared");
  const words = () => (alarm.shelved ? `${state()}, shelved` : state());
  const shelf = `${alarm.path}.Shelved`;
  const shelve = rig.has(shelf) && button("Shelve", () => write(shelf, !alarm.shelved), refusal,
    { allowed: rig.tag(shelf).writable });
  const seen = button("Ack", () => acknowledge(alarm), refusal,
    { allowed: mayAcknowledge(alarm), "aria-label": `Acknowledge ${alarm.name}` });
  const { level, number } = alarm.priority;
  const element = h("li", { "data-alarm": level },
    h("span.priority", { "data-level": level, role: "img", "aria-label": `Priority ${number}` }),
    h("div", {},
      h("b", {}, alarm.name), " ", text(rig, "span.label", words, `${alarm.path}.Active`),
      text(rig, "span.when", () => (alarm.since === null ? "" : `at ${moment(alarm.since, rig.timeUnit)}`)),
      text(rig, "p", () => alarm.cause)),
    h("span.actions", {}, seen, shelve));
  return rig.paint(element, () => {
    set(element, "data-state", alarm.shelved ? "shelved" : state());
    const verb = alarm.shelved ? "Unshelve" : "Shelve";
    if (shelve && shelve.textContent !== verb) shelve.textContent = verb;
    if (shelve) set(shelve, "aria-label", `${verb} ${alarm.name}`);
    set(seen, "aria-disabled", !alarm.unseen && "true");
  });
}
