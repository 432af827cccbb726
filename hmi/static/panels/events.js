// What has happened in this run, newest first: the marks on the trends, in words.

import { arrange, h, panel } from "../core/dom.js";
import { moment } from "../core/numbers.js";

export function events(rig, trends) {
  const none = h("li.hint", {}, "Nothing yet. Try a new setpoint, law or fault.");
  let rows = new Map();
  const row = (mark) => h("li", {},
    h("button.quiet", { title: "Show it on the trends", onclick: () => trends.showAround(mark.time) },
      h("span.when", {}, moment(mark.time, rig.timeUnit)),
      h("span.priority", { "data-level": mark.level }),
      h("span.what", {}, mark.words)));
  // One stop for the Tab key, however long the list is; the arrows move within it.
  const onkeydown = (event) => {
    const step = { ArrowDown: "nextElementSibling", ArrowUp: "previousElementSibling" }[event.key];
    const next = step && event.target.closest("li")?.[step];
    if (next) event.preventDefault();
    next?.firstChild.focus();
  };
  let shown = null;
  const list = rig.paint(h("ul.body", { onkeydown }), () => {
    if (shown === trends.marks.all) return;
    shown = trends.marks.all;
    rows = new Map(shown.toReversed().map((mark) => [mark, rows.get(mark) ?? row(mark)]));
    [...rows.values()].forEach((item, index) => (item.firstChild.tabIndex = index ? -1 : 0));
    arrange(list, rows.size ? [...rows.values()] : [none]);
  });
  return panel(".events", "Events", [], list);
}
