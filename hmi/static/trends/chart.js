// One uPlot chart: its pens, its scales, and the values under the pointer.

import { h, say, set } from "../core/dom.js";
import { brief, moment, steady, withUnit } from "../core/numbers.js";
import uPlot from "../uplot/uPlot.esm.js";
import { FONT, LABELS_PX, colour, drawLimits, drawMarks } from "./overlay.js";
import { drawPrediction } from "./prediction.js";

// The scale shows at least this share of a tag's range, so that noise looks as small as it is.
const LEAST_SHARE = 0.005;
const LEAST_DRAG_PX = 6;
const MARGIN_PX = 14;
const FIGURE_PX = 7;

const PENS = {
  value: { stroke: "pen-value", width: 1.75 },
  setpoint: { stroke: "pen-setpoint", width: 1.25, dash: [6, 4], stepped: true },
  output: { stroke: "pen-output", width: 1.5 },
  position: { stroke: "pen-output", width: 1, dash: [2, 3] },
};

export class Chart {
  #pens;
  #plot;
  #sizer;
  #predicted = [];

  /** Each pen has a `role`, a `tag` and its `column` in a record. The last is the main one. */
  constructor(pens, trends, { timeUnit, timeAxis, labelled }) {
    this.#pens = pens;
    const { role, tag } = pens.at(-1);
    this.tag = tag;
    const limits = role === "output" && tag.range;
    const under = h("span.under");
    const axis = { stroke: colour("ink-soft"), font: FONT, ticks: { show: false }, grid: { stroke: colour("grid"), width: 1 } };
    const caption = h("span.caption", {}, [tag.name, tag.unit].filter(Boolean).join(", "));
    this.element = h(`div.chart.${role}${labelled ? ".labelled" : ""}`, { role: "img", "aria-label": `Trend of ${tag.name}` });
    this.#plot = new uPlot({
      width: 300,
      height: 80,
      padding: [labelled ? LABELS_PX + 1 : 5, MARGIN_PX, timeAxis ? 0 : 5, 0],
      legend: { show: false },
      scales: {
        x: { time: false, range: () => trends.view.shown },
        y: { range: (_, least, greatest) => (limits ? widen(...limits, 0.08) : fit(...this.#extent(least, greatest), tag.range)) },
      },
      axes: [
        { ...axis, size: timeAxis ? 18 : 0, gap: 4, space: 90, values: (plot, times) => (timeAxis ? moments(plot, times, timeUnit) : []) },
        { ...axis, size: 54, gap: 5, space: 24, values: (_, values) => labels(values), ...(limits && { splits: () => limits, grid: { show: false } }) },
      ],
      series: [{}, ...pens.map(({ role }) => series(PENS[role]))],
      cursor: {
        y: false,
        points: { show: false },
        sync: { key: "trends", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
        drag: { x: true, y: false, setScale: false },
        bind: { dblclick: () => () => trends.move((view) => view.follow()) },
      },
      hooks: {
        draw: [
          (plot) => trends.view.ahead && drawPrediction(plot, trends.view.now, this.#predicted, { ...PENS[role], stepped: role === "output", labelled }),
          (plot) => (limits && drawLimits(plot, limits), drawMarks(plot, trends.marks.all, labelled)),
        ],
        setCursor: [(plot) => say(under, this.#describe(plot.cursor, timeUnit))],
        setSelect: [(plot) => {
          const { left, width } = plot.select;
          if (width < LEAST_DRAG_PX) return;
          trends.move((view) => view.hold(plot.posToVal(left, "x"), plot.posToVal(left + width, "x")));
          plot.setSelect({ left: 0, width: 0, top: 0, height: 0 }, false);
        }],
      },
    }, [[], ...pens.map(() => [])], this.element);
    this.#plot.over.append(caption, under);
    this.#sizer = new ResizeObserver(([{ contentRect: { width, height } }]) => {
      if (width && height) this.#plot.setSize({ width: Math.floor(width), height: Math.floor(height) });
    });
    this.#sizer.observe(this.element);
  }

  draw(columns, predicted) {
    this.#predicted = predicted;
    set(this.element, "aria-description", predicted.length ? "With the law's prediction ahead of it" : null);
    this.#plot.setData([columns[0], ...this.#pens.map(({ column }) => columns[column])]);
  }

  destroy() {
    this.#sizer.disconnect();
    this.#plot.destroy();
  }

  #extent(least, greatest) {
    const values = this.#predicted.map(([, value]) => value);
    return least === null ? [least, greatest] : [Math.min(least, ...values), Math.max(greatest, ...values)];
  }

  #describe({ idx, left }, timeUnit) {
    const [time, ...values] = this.#plot?.data.map((column) => column[idx]) ?? [];
    if (left < 0 || time === undefined) return "";
    const pens = this.#pens.map(({ role, tag }, index) =>
      `${role === "value" ? tag.name : role} ${values[index] === null ? "––" : steady(values[index], tag.range)}`);
    return [moment(time, timeUnit), ...pens.reverse()].join("  ·  ");
  }
}

function series({ stroke, width, dash, stepped }) {
  return {
    stroke: colour(stroke),
    width,
    dash: dash?.map((length) => length * devicePixelRatio),
    points: { show: false },
    pxAlign: Boolean(stepped),
    ...(stepped && { paths: uPlot.paths.stepped({ align: 1 }) }),
  };
}

const widen = (low, high, share) => [low - share * (high - low), high + share * (high - low)];

function fit(least, greatest, range) {
  if (least === null) return range ?? [0, 1];
  const size = range ? range[1] - range[0] : Math.max(-least, greatest) || 1;
  const short = Math.max(0, LEAST_SHARE * size - (greatest - least)) / 2;
  return widen(least - short, greatest + short, 0.18);
}

/** The time axis's figures, less any that the right edge would cut. */
function moments(plot, times, unit) {
  const { min, max } = plot.scales.x;
  return times.map((time) => {
    const text = withUnit(brief(time, 12), unit);
    const room = (plot.width * (max - time)) / (max - min) + MARGIN_PX;
    return room < (text.length * FIGURE_PX) / 2 ? "" : text;
  });
}

/** An axis's figures, all with as many decimals as any needs. */
function labels(values) {
  const texts = values.map((value) => brief(Math.abs(value) < 1e-14 ? 0 : value, 10));
  if (texts.some((text) => text.includes("e"))) return values.map((value) => brief(value, 3));
  const decimals = Math.max(0, ...texts.map((text) => text.split(".")[1]?.length ?? 0));
  return values.map((value) => value.toFixed(decimals));
}
