// The stretch of values that one chart shows.

// A fitted scale shows at least this share of a tag's range, so that noise looks as small as it is.
const LEAST_SHARE = 0.005;
const FINEST_SHARE = 1e-9; // of the values' size; below it a tick's neighbours would equal it

const widen = (low, high, share) => [low - share * (high - low), high + share * (high - low)];

export class VerticalScale {
  /** The [low, high] that someone has zoomed to; null while the scale follows the data. */
  held = null;
  /** What was last shown. */
  shown = [0, 1];

  /** A `whole` scale shows all of the range, as an output's does. */
  constructor(range, whole) {
    this.range = range;
    this.whole = whole && Boolean(range);
  }

  /** Work out what to show, if these values must be in view. */
  fit(values) {
    return (this.shown = this.held ?? this.#automatic(values.filter((value) => value !== null)));
  }

  hold(low, high) {
    if (high - low > FINEST_SHARE * Math.max(-low, high) && high - low < 1e100) this.held = this.shown = [low, high];
  }

  /** Below 1 zooms in. It centres on `value`, if there is one. */
  zoom(factor, value) {
    const [low, high] = this.shown;
    const [middle, half] = [value ?? (low + high) / 2, (factor * (high - low)) / 2];
    this.hold(middle - half, middle + half);
  }

  #automatic(values) {
    if (this.whole) return widen(...this.range, 0.08);
    if (!values.length) return this.range ?? [0, 1];
    const [least, greatest] = [Math.min(...values), Math.max(...values)];
    const size = this.range ? this.range[1] - this.range[0] : Math.max(-least, greatest) || 1;
    const short = Math.max(0, LEAST_SHARE * size - (greatest - least)) / 2;
    return widen(least - short, greatest + short, 0.18);
  }
}
