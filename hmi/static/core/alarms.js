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
  get severity() { return this.rig.value(`${this.path}.Severity`) ?? 0; }
  get priority() { return PRIORITIES.find(({ from }) => this.severity >= from); }
}

export function alarmsOf(rig) {
  return [...rig.tags.keys()]
    .filter((path) => /^\w+\.Alarms\.[^.]+\.Active$/.test(path))
    .map((path) => new Alarm(rig, path.replace(/\.Active$/, "")));
}

/** The gravest of these. */
export const worst = (alarms) => alarms.reduce((a, b) => (a?.severity >= b.severity ? a : b), null);
