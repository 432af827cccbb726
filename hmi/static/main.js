// Decides what the window holds: the login, a notice, or the panels of a rig.

import { ask } from "./core/api.js";
import { h } from "./core/dom.js";
import { follow } from "./core/link.js";
import { Rig } from "./core/rig.js";
import { alarms } from "./panels/alarms.js";
import { events } from "./panels/events.js";
import { banner, header } from "./panels/header.js";
import { instructor } from "./panels/instructor.js";
import { law } from "./panels/law.js";
import { login } from "./panels/login.js";
import { loops } from "./panels/loops.js";
import { picture } from "./panels/picture.js";
import { scan } from "./panels/scan.js";
import { scenario } from "./panels/scenario.js";
import { sequence } from "./panels/sequence.js";
import { Trends } from "./trends/trends.js";

const RETRY_MS = 1000;

let rig = null;
let user = null;

function panels(session) {
  const top = h("div.top", {}, header(rig, session), banner(rig));
  if (!rig.tags.size) return [top];
  const trends = new Trends(rig);
  const controlled = rig.has("Controller.Law");
  return [
    top,
    h("main", {},
      picture(rig, trends),
      h("div.control", {}, scenario(rig), sequence(rig), loops(rig, trends)),
      h("div.annunciator", {}, alarms(rig), events(rig, trends)),
      h("div.desk", {},
        controlled && law(rig, trends),
        rig.has("Plant.Clock.Speed") && instructor(rig))),
    controlled && scan(rig),
  ].filter(Boolean);
}

function receive(session, message) {
  if (!message.tags) return rig?.update(message);
  // A server that restarts with the same tags must not cost the operator a half-typed value.
  if (rig?.declares(message.tags) && user === session.user) return rig.update(message);
  rig?.close();
  rig = new Rig(message.tags);
  user = session.user;
  rig.update(message);
  document.body.replaceChildren(...panels(session));
}

async function start() {
  const session = await ask("session");
  if (session.refused) return setTimeout(start, RETRY_MS);
  if (session.secure && !session.user) {
    rig?.close();
    rig = null;
    document.title = "Exotherm";
    document.body.replaceChildren(login(start));
    return document.querySelector("input").focus();
  }
  await follow((message) => receive(session, message));
  rig?.cutOff();
  setTimeout(start, RETRY_MS / 4);
}

start();
