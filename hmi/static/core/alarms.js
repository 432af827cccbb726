// A rig's alarms, read from their tags.

const PRIORITIES = [
  { from: 800, level: "urgent", number: "1" },
  { from: 500, level: "major", number: "2" },
  { from: 0, level: "minor", number: "3" },
];

export class Alarm {
  constructor(rig, path) {
    this.rig = rig;
    this.path = path;
    this.name = path.split(".").pop();
    /** The measurement that it is about, if it is about one. */
    this.about = this.name.match(/^(?:High|Low|Deviation|BadSensor)_(.+)/)?.[1];
  }

  get active() { return this.rig.value(`${this.path}.Active`) === true; }
  get unseen() { return this.rig.value(`${this.path}.Acknowledged`) === false; }
  get shelved() { return this.rig.value(`${this.path}.Shelved`) === true; }
  /** Whether it calls for an operator's attention. */
  get listed() { return (this.active || this.unseen) && !this.shelved; }
  get cause() { return this.rig.value(`${this.path}.Cause`) ?? ""; }
  /** The plant's time when it last became active; null if that is not known. */
  get since() { return this.rig.value(`${this.path}.Since`); }
  get severity() { return this.rig.value(`${this.path}.Severity`) ?? 0; }
  get priority() { return PRIORITIES.find(({ from }) => this.severity >= from); }
}

export function alarmsOf(rig) {
  return [...rig.tags.keys()]
    .filter((path) => /^\w+\.Alarms\.[^.]+\.Active$/.test(path))
    .map((path) => new Alarm(rig, path.replace(/\.Active$/, "")));
}

/**
 * Active alarms, then cleared ones, then shelved ones; within each the gravest, and then the newest.
 * Acknowledging is no part of it, so that no row jumps from under the pointer.
 */
export const byUrgency = (a, b) =>
  a.shelved - b.shelved || b.active - a.active || b.severity - a.severity || (b.since ?? 0) - (a.since ?? 0);

/** The gravest of these. */
export const worst = (alarms) => alarms.reduce((a, b) => (a?.severity >= b.severity ? a : b), null);
