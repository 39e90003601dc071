// Values of a receiver's scores over time, drawn by uPlot.

import { html, render } from "./dom.js";
import { day, timeOfDay } from "./format.js";

/** The shortest period to zoom to, so that a small drag still shows a useful number of scores. */
const MIN_ZOOM_S = 20;
/** Below this width the labels move inside the chart, since there is no room for margins. */
const NARROW_PX = 560;
/** Scores are about a second apart, so one late or missing score does not break the line. */
const MIN_GAP_S = 2.5;
/** For summaries, one missing step does break the line. */
const MIN_GAP_STEPS = 1.5;
/** The pointer picks up a score or an annotation this close, so that it need not be exact. */
const HOVER_REACH_PX = 4;

export class Chart {
  element = html("div.chart", { role: "img" });
  #tooltip = html("div.tooltip", { hidden: "" });
  #resizing = new ResizeObserver(() => this.#rebuild());
  #onTheme = () => this.#rebuild();
  #kind;
  #onZoom;
  #plot = null;
  #shown = { rows: [], annotations: [], bounds: [0, 1], stepS: 1 };

  /**
   * `kind` says what to draw: its `label`; the room above it, `topPx`; the `range(low, high)` of its
   * scale and uPlot's options for that `axis`; its `lines` and the `bands` between them;
   * `paintBackground` and perhaps `paintAnnotations`; and its `tooltip(timeS, point, annotations)`.
   * `onZoom(fromS, toS)` is called when the user drags across the chart.
   */
  constructor(kind, onZoom) {
    this.element.ariaLabel = kind.label;
    this.#kind = kind;
    this.#onZoom = onZoom;
    this.#resizing.observe(this.element);
    addEventListener("themechange", this.#onTheme);
  }

  show(points, annotations, bounds, stepS) {
    this.#shown = { rows: withGaps(points, stepS), annotations, bounds, stepS };
    this.#plot?.setData(this.#columns());
  }

  close() {
    this.#resizing.disconnect();
    removeEventListener("themechange", this.#onTheme);
    this.#plot?.destroy();
  }

  #rebuild() {
    this.#plot?.destroy();
    this.#plot = null;
    if (!this.element.clientWidth) return;
    this.#plot = new uPlot(this.#options(), this.#columns(), this.element);
    this.#plot.over.append(this.#tooltip);
  }

  #columns() {
    const column = (read) => this.#shown.rows.map((row) => read(row) ?? null);
    return [column((row) => row.timeS), ...this.#kind.lines.map(({ read }) => column(read))];
  }

  #options() {
    const kind = this.#kind;
    const style = getComputedStyle(this.element);
    const theme = { colour: (name) => style.getPropertyValue(`--${name}`), font: style.fontFamily };
    const axis = {
      stroke: theme.colour("muted"),
      font: `12px ${theme.font}`,
      ticks: { show: false },
    };
    const line = ({ colour, width, dash }) => ({
      stroke: theme.colour(colour),
      width,
      dash,
      points: width ? dots(colour) : { show: false },
    });
    const band = ({ series, colour }) => ({ series, fill: theme.colour(colour) });
    const dots = (name) => ({ show: false, filter: lonePoints, size: 5, fill: theme.colour(name) });
    const narrow = this.element.clientWidth < NARROW_PX;
    return {
      width: this.element.clientWidth,
      height: this.element.clientHeight,
      padding: [kind.topPx, narrow ? 4 : 66, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, drag: { setScale: false, dist: 6 } },
      scales: {
        x: { range: () => this.#shown.bounds },
        y: { range: (_, low, high) => kind.range(low, high) },
      },
      axes: [
        {
          ...axis,
          size: 28,
          space: narrow ? 50 : 80,
          grid: { stroke: theme.colour("grid"), width: 1 },
          values: timeLabels,
        },
        { ...axis, size: narrow ? 38 : 52, grid: { show: false }, ...kind.axis },
      ],
      series: [{}, ...kind.lines.map(line)],
      bands: kind.bands?.map(band) ?? [],
      hooks: {
        drawClear: [(plot) => kind.paintBackground(plot, theme, narrow)],
        drawAxes: [(plot) => kind.paintAnnotations?.(plot, theme, this.#shown.annotations, narrow)],
        setCursor: [(plot) => this.#showTooltip(plot)],
        setSelect: [(plot) => this.#zoom(plot)],
      },
    };
  }

  #showTooltip(plot) {
    const { left, idx } = plot.cursor;
    this.#tooltip.hidden = left < 0;
    if (left < 0) return;
    const { rows, annotations, stepS } = this.#shown;
    const timeS = plot.posToVal(left, "x");
    const reachS = Math.max(stepS, plot.posToVal(left + HOVER_REACH_PX, "x") - timeS);
    const point =
      rows[idx]?.vqm !== undefined && Math.abs(rows[idx].timeS - timeS) <= reachS
        ? rows[idx]
        : null;
    const covers = (annotation) =>
      annotation.startS - reachS <= timeS && timeS <= (annotation.endS ?? Infinity) + reachS;
    render(this.#tooltip, this.#kind.tooltip(timeS, point, annotations.filter(covers)));
    const width = this.#tooltip.offsetWidth;
    const fits = left + 12 + width < plot.over.clientWidth;
    this.#tooltip.style.left = `${fits ? left + 12 : Math.max(0, left - 12 - width)}px`;
  }

  #zoom(plot) {
    const { left, width } = plot.select;
    if (!width) return;
    const [fromS, toS] = [left, left + width].map((x) => plot.posToVal(x, "x"));
    plot.setSelect({ width: 0, height: 0 }, false);
    this.#onZoom(Math.floor(fromS), Math.ceil(Math.max(toS, fromS + MIN_ZOOM_S)));
  }
}

/** Inserts an empty row wherever scores are missing, so that no line is drawn across the gap. */
export function withGaps(points, stepS) {
  const longestS = Math.max(MIN_GAP_S, MIN_GAP_STEPS * stepS);
  return points.flatMap((point, index) => {
    const previousS = points[index - 1]?.timeS ?? point.timeS;
    return point.timeS - previousS > longestS ? [{ timeS: previousS + stepS }, point] : [point];
  });
}

/** Returns the points that have a gap on both sides. They need a dot, as they make no line. */
function lonePoints(plot, series) {
  const values = plot.data[series];
  const isEmpty = (index) => (values[index] ?? null) === null;
  const lone = [...values.keys()].filter((i) => !isEmpty(i) && isEmpty(i - 1) && isEmpty(i + 1));
  return lone.length ? lone : null;
}

function timeLabels(_plot, ticks, _axis, _space, stepS) {
  return ticks.map((timeS) => {
    const text = timeOfDay(timeS);
    if (stepS < 60) return text;
    return stepS >= 86_400 || /^00.00/.test(text) ? day(timeS) : text.slice(0, 5);
  });
}
