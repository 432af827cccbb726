// The process picture: a drawing, with each tag's live value at the place where it belongs.
// A process that is not what a drawing shows gets its values alone.

import { alarmsOf, worst } from "../core/alarms.js";
import { bar, flag, reading, unit } from "../core/controls.js";
import { h, panel, set } from "../core/dom.js";

// A drawing's places, how many values fit in each, and the rule that gives a tag its place.
const PARSEX = {
  name: "parsex",
  about: "A tank heated by steam, with a feed and a water-cooled heat exchanger",
  room: { feed: 3, vessel: 3, cooler: 1, coolant: 2, steam: 1 },
  place: ({ name }) =>
    ({ Tj: "cooler", F_cw: "coolant", T_cw: "coolant", F_steam: "steam", steam_demand: "steam" })[name] ??
    (/_(in|feed)$/.test(name) ? "feed" : "vessel"),
};
const JACKETED = {
  name: "jacketed",
  about: "A stirred reactor with a feed, an outlet and a cooling jacket",
  room: { feed: 3, vessel: 3, coolant: 3, outlet: 1 },
  place({ path, name, description }) {
    const words = `${name} ${description}`;
    if (/cool|jacket/i.test(words) || /^(T_?[cj]|[qF]_?(c|j|cw))(_|$)/.test(name)) return "coolant";
    if (/(feed|inlet|inflow|_in)\b/i.test(words)) return "feed";
    if (/(outlet|outflow|_out)\b/i.test(words)) return "outlet";
    return /\.(Positions|Disturbances)\./.test(path) ? null : "vessel";
  },
};
// More than this are the cells of a tube or the trays of a column, and no one vessel.
const MOST_IN_A_VESSEL = 8;
const SOURCES = { Positions: "Actuators", Measurements: "Measurements", Disturbances: "Disturbances", States: "States" };

export function picture(rig, trends) {
  const alarms = alarmsOf(rig);
  const tags = signals(rig);
  const show = (tag) => readout(rig, tag, alarms.filter((alarm) => alarm.about === tag.name), trends);
  const drawing = rig.value("Plant.Model") === "parsex" ? PARSEX : isJacketed(tags) && JACKETED;
  const hint = rig.has(`${rig.source}.Rig`) ? "Choose a value to trend it" : "No values: they come from the plant";
  return panel(".picture", "Process", [h("span.hint", {}, hint)],
    h("div.body", {}, drawing ? drawn(drawing, tags, show) : listed(tags, show)));
}

function isJacketed(tags) {
  const places = tags.map(JACKETED.place);
  return places.includes("coolant") && places.filter((place) => place === "vessel").length <= MOST_IN_A_VESSEL;
}

function drawn(drawing, tags, show) {
  const places = new Map(Object.keys(drawing.room).map((name) => [name, h(`div.place.${name}`)]));
  const rest = h("div.rest");
  for (const tag of tags) {
    const name = drawing.place(tag);
    const fits = places.get(name)?.children.length < drawing.room[name];
    (fits ? places.get(name) : rest).append(show(tag));
  }
  const image = h("img", { src: `images/${drawing.name}.svg`, alt: drawing.about });
  return [h(`div.drawing.${drawing.name}`, {}, image, [...places.values()]), rest];
}

function listed(tags, show) {
  return Object.entries(SOURCES).flatMap(([folder, title]) => {
    const own = tags.filter(({ path }) => path.split(".")[1] === folder);
    return own.length ? [h("h3", {}, title), h("div.rest", {}, own.map(show))] : [];
  });
}

/** Each name once: as measured where it is measured, and else as it truly is. */
function signals(rig) {
  const tags = new Map();
  for (const tag of Object.keys(SOURCES).flatMap((folder) => rig.under(`${rig.source}.${folder}.`))) {
    if (!tags.has(tag.name)) tags.set(tag.name, tag);
  }
  return [...tags.values()];
}

function readout(rig, tag, alarms, trends) {
  const hidden = tag.path.startsWith("Plant.States.");
  const described = tag.description === tag.name ? "" : tag.description;
  const [gist] = described.split(";");
  const about = hidden ? `${gist || "State"} (not measured)` : gist;
  const fault = () => {
    const kind = rig.value(`Plant.Faults.${tag.name}.Kind`) ?? "none";
    return kind !== "none" && [`Fault: ${kind}`, "notice"];
  };
  const symbol = h("span.priority");
  const element = h("button.readout", { title: described, onclick: () => trends.onWanted(tag) },
    flag(rig, fault),
    about && h("span.about", {}, about),
    h("span.line", {}, h("span.name", {}, tag.name), h("span.amount", {}, reading(rig, tag.path), unit(tag))),
    tag.path.includes(".Positions.") && tag.range && bar(rig, tag.path),
    symbol);
  return rig.paint(element, () => {
    const priority = worst(alarms.filter((alarm) => alarm.active))?.priority;
    set(element, "data-alarm", priority?.level);
    set(symbol, "data-level", priority?.level);
  });
}
