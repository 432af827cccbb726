// What a predictive law expects of a measurement or an output, drawn ahead of its trend.

import { FONT, colour } from "./overlay.js";

const TIMES = "Controller.Prediction.Times";

/** How far beyond `now` the active law predicts; 0 if it does not. */
export function horizon(rig, now) {
  return Math.max(0, ((!rig.stale(TIMES) && rig.value(TIMES)?.at(-1)) || 0) - now);
}

/** The [time, value] pairs that are predicted for a tag, as far as the view shows. */
export function predicted(rig, tag, view) {
  if (!view.ahead || !/\.(Measurements|Actuators|Outputs)\./.test(tag.path)) return [];
  const [times, values] = [rig.value(TIMES), rig.value(`Controller.Prediction.Values.${tag.name}`)];
  if (!values?.length || values.length !== times?.length) return [];
  const points = times.map((time, index) => [time, values[index]]).filter(([time]) => time > view.now);
  const beyond = points.findIndex(([time]) => time > view.shown[1]);
  return beyond < 0 ? points : points.slice(0, beyond + 1);
}

/** Shade the future, and dot the prediction on from the last value. An output moves in steps. */
export function drawPrediction(plot, now, points, { stroke, stepped, labelled }) {
  const { ctx, bbox: { left, top, width, height } } = plot;
  const [px, start] = [devicePixelRatio, plot.valToPos(now, "x", true)];
  let last = plot.data.at(-1).at(-1) ?? points[0]?.[1];
  ctx.save();
  ctx.beginPath();
  ctx.rect(start, top, left + width - start, height);
  ctx.clip();
  Object.assign(ctx, { fillStyle: colour("ink"), globalAlpha: 0.05 });
  ctx.fill();
  Object.assign(ctx, { globalAlpha: 1, strokeStyle: colour(stroke), lineWidth: 1.5 * px, lineCap: "round" });
  ctx.setLineDash([px, 3.5 * px]);
  ctx.beginPath();
  if (points.length) ctx.moveTo(start, plot.valToPos(last, "y", true));
  for (const [time, value] of points) {
    const x = plot.valToPos(time, "x", true);
    if (stepped) ctx.lineTo(x, plot.valToPos(last, "y", true));
    ctx.lineTo(x, plot.valToPos(value, "y", true));
    last = value;
  }
  ctx.stroke();
  if (labelled && points.length) {
    Object.assign(ctx, { font: FONT.replace("11px", `${11 * px}px`), fillStyle: colour("ink-soft"), textAlign: "right", textBaseline: "top" });
    ctx.fillText("Predicted", left + width - 4 * px, top + 3 * px);
  }
  ctx.restore();
}
