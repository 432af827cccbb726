// The events of a run, from changes of its tags: live ones, and those that history recalls.

import { Alarm } from "../core/alarms.js";
import { brief, withUnit } from "../core/numbers.js";

export const MOST = 200;

const number = (tag, value) => withUnit(brief(value), tag.unit);
const WORDINGS = [
  [/^Controller\.Law$/, (tag, value) => `Law → ${value}`],
  [/^Controller\.Mode$/, (tag, value) => `Mode → ${value}`],
  [/^Controller\.Loops\.[^.]+\.Mode$/, (tag, value) => `Loop ${owner(tag)} → ${value}`],
  [/^Controller\.Sequence\.State$/, (tag, value) => `Sequence → ${value}`],
  [/^Controller\.Sequence\.Step$/, (tag, value) => `Step → ${value || "none"}`],
  [/^Controller\.Setpoints\./, (tag, value) => `Setpoint ${tag.name} → ${number(tag, value)}`],
  [/^Controller\.Laws\./, (tag, value) => `${tag.name} of ${owner(tag)} → ${number(tag, value)}`],
  [/^Plant\.Disturbances\./, (tag, value) => `${tag.name} → ${number(tag, value)}`],
  [/^Plant\.Faults\.[^.]+\.Kind$/, (tag, value) => `Fault on ${owner(tag)} → ${value}`],
  [/^\w+\.ManualEntries\./, entry],
  [/^\w+\.Alarms\.[^.]+\.Acknowledged$/, (tag, value) => value && `Acknowledged ${owner(tag)}`],
  [/^\w+\.Alarms\.[^.]+\.Shelved$/, (tag, value) => `${value ? "Shelved" : "Unshelved"} ${owner(tag)}`],
  [/^\w+\.Trips\.[^.]+\.Tripped$/, (tag, value) => !value && `Trip ${owner(tag)} reset`],
  [/^Plant\.Interlock\.Tripped$/, (tag, value) => !value && "Interlock reset"],
  // The count, for it also tells of an alarm that came and went between two readings.
  [/^\w+\.Alarms\.[^.]+\.Count$/, (tag) => `Alarm ${owner(tag)}`],
];
const owner = (tag) => tag.path.split(".")[2];

function entry({ path, name }, value, rig) {
  const folder = path.startsWith("Plant.") ? "Plant.Actuators" : "Controller.Outputs";
  const actuator = rig.tag(`${folder}.${name}`);
  const output = actuator ?? rig.tag(`Controller.Loops.${name}.Output`);
  return value && output && `Output ${actuator ? name : `of ${name}`} → ${number(output, Number(value.split(":")[1]))}`;
}

/** An inner loop's setpoint changes at every scan, and that is no event. */
const setByTheLaw = (rig, path) => path.startsWith("Controller.Setpoints.") &&
  rig.tag(`Controller.Loops.${rig.tag(path).name}.Mode`)?.choices?.includes("cascade");

export class Marks {
  /** Oldest first. It is replaced, never changed, so that a reader can tell when it is new. */
  all = [];
  #rig;
  #wordings = new Map();

  constructor(rig) {
    this.#rig = rig;
    for (const path of rig.tags.keys()) {
      const found = WORDINGS.find(([pattern]) => pattern.test(path));
      if (found && !setByTheLaw(rig, path)) this.#wordings.set(path, found[1]);
    }
  }

  get paths() { return [...this.#wordings.keys()]; }

  /** A new run has no events but what began it. */
  begin() {
    const scenario = this.#rig.value("Plant.Scenario");
    const played = this.#rig.has(`Plant.Scenarios.${scenario}.Duration`);
    const words = played ? `Scenario ${scenario} started` : this.#rig.value("Plant.Clock.Resets") > 0 && "Reset";
    this.all = words ? [{ time: 0, level: null, words }] : [];
  }

  /** Each change has a `time`, a `path`, its `value` and the one `before`. */
  add(changes) {
    const marks = changes.flatMap((change) => this.#mark(change));
    if (marks.length) this.all = [...this.all, ...marks].sort((a, b) => a.time - b.time).slice(-MOST);
  }

  /** Add what history has, except the changes that were also seen live, at much the same time. */
  recall(changes, slack) {
    const unmatched = new Set(this.all);
    this.add(changes.filter(({ path, value, time }) => {
      const same = (mark) => mark.path === path && mark.value === value && Math.abs(mark.time - time) <= slack;
      return !unmatched.delete([...unmatched].find(same));
    }));
  }

  #mark({ time, path, before, value }) {
    const wording = this.#wordings.get(path);
    if (!wording || before === null || value === null) return [];
    if (path.endsWith(".Acknowledged") && this.#rig.value(path.replace(/\w+$/, "Since")) === null) return []; // by a restart
    const alarm = /^\w+\.Alarms\..*\.Count$/.test(path);
    if (alarm && value < before) return []; // its server has restarted
    const level = alarm ? new Alarm(this.#rig, path.replace(/\.Count$/, "")).priority.level : null;
    const words = wording(this.#rig.tag(path), value, this.#rig);
    return words ? [{ time, path, value, level, words }] : [];
  }
}
