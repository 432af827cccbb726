// What is drawn over a chart's pens: an output's limits, and the marks of events and alarms.

const style = getComputedStyle(document.documentElement);
const colours = new Map();

export const FONT = `11px ${style.getPropertyValue("--font")}`;

/** One of the style sheet's colours, for a canvas. */
export function colour(name) {
  if (!colours.has(name)) colours.set(name, style.getPropertyValue(`--${name}`));
  return colours.get(name);
}

const LANES = 2;
const LANE_PX = 14;
/** The height that the words of the marks take above a chart. */
export const LABELS_PX = LANES * (LANE_PX + 1);

export function drawLimits(plot, limits) {
  const { left, width } = plot.bbox;
  for (const limit of limits) {
    const y = Math.round(plot.valToPos(limit, "y", true)) + 0.5;
    line(plot.ctx, [left, y], [left + width, y], colour("line-strong"), [8, 3, 2, 3]);
  }
}

/** A line for each mark in view and, if `labelled`, its words above, where they cover no others. */
export function drawMarks(plot, marks, labelled) {
  const { ctx, bbox: { left, top, width, height } } = plot;
  const px = devicePixelRatio;
  const lanes = Array.from({ length: LANES }, () => []);
  const shown = marks
    .map((mark) => ({ ...mark, x: Math.round(plot.valToPos(mark.time, "x", true)) + 0.5 }))
    .filter(({ x }) => x >= left && x <= left + width + 1);
  for (const { x, level } of shown) {
    line(ctx, [x, top], [x, top + height], colour(level ?? "line-strong"), level ? [] : [2, 2]);
  }
  if (!labelled) return;
  ctx.save();
  Object.assign(ctx, { font: FONT.replace("11px", `${11 * px}px`), textAlign: "left", textBaseline: "middle" });
  for (const { x, level, words } of shown.reverse()) {
    const length = ctx.measureText(words).width + 8 * px;
    const start = x + length > left + width ? x - length : x;
    const lane = lanes.findIndex((taken) => taken.every(([a, b]) => start > b || start + length < a));
    if (lane < 0) continue;
    lanes[lane].push([start, start + length]);
    const y = top - (lane + 1) * (LANE_PX + 1) * px;
    ctx.fillStyle = colour(level ? `${level}-tint` : "ground");
    ctx.fillRect(start, y, length, LANE_PX * px);
    line(ctx, [x, y], [x, y + (LANE_PX + 1) * px], colour(level ?? "line-strong"), []);
    ctx.fillStyle = colour("ink");
    ctx.fillText(words, start + 4 * px, y + ((LANE_PX + 1) * px) / 2);
  }
  ctx.restore();
}

function line(ctx, from, to, strokeStyle, dash) {
  ctx.save();
  Object.assign(ctx, { strokeStyle, lineWidth: devicePixelRatio });
  ctx.setLineDash(dash.map((length) => length * devicePixelRatio));
  ctx.beginPath();
  ctx.moveTo(...from);
  ctx.lineTo(...to);
  ctx.stroke();
  ctx.restore();
}
