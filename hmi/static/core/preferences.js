// What this browser remembers of a rig's page. Where it may store nothing, it just forgets.

const key = (rig, name) => `exotherm/${rig.value(`${rig.source}.Rig`) ?? ""}/${name}`;

export function recall(rig, name) {
  try {
    return JSON.parse(localStorage.getItem(key(rig, name)));
  } catch {
    return null;
  }
}

export function remember(rig, name, value) {
  try {
    localStorage.setItem(key(rig, name), JSON.stringify(value));
  } catch {}
}
