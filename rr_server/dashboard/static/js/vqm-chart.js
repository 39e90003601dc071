// What the chart of VQM draws: its rating bands, a lane each for alerts and events, and its
// tooltip. See `Chart` for the meaning of each part. `theme` is `{colour(name), font}`, and
// uPlot's canvas is measured in device pixels.

import { html } from "./dom.js";
import { clockTime, duration, fixed } from "./format.js";
import { BANDS, bandOf } from "./impairments.js";
import { badge, facts } from "./widgets.js";

const LANE_HEIGHT_PX = 18;
const LANE_GAP_PX = 4;
/** Even an instant event is drawn this wide, so that it can be seen. */
const MIN_BAR_PX = 3;
const LANES = [
  ["alert", "Alerts"],
  ["event", "Events"],
];
const LANES_HEIGHT_PX = LANES.length * (LANE_HEIGHT_PX + LANE_GAP_PX) + 8;

/** More would make the tooltip taller than the chart. */
const MAX_ANNOTATIONS = 4;

export const VQM_CHART = {
  label: "VQM over time",
  topPx: LANES_HEIGHT_PX,
  range: (_low, high) => [0, Math.max(1, (high ?? 0) + 0.02)],
  axis: { incrs: [0.2], space: 10, values: (_plot, ticks) => ticks.map((vqm) => vqm.toFixed(1)) },
  lines: [
    { read: (row) => row.expected_vqm, colour: "expected", width: 1.5, dash: [6, 5] },
    { read: (row) => row.vqm_worst, colour: "worst", width: 1 },
    { read: (row) => (row.vqm_error ? row.vqm + row.vqm_error : null), colour: "accent", width: 0 },
    {
      read: (row) => (row.vqm_error ? Math.max(0, row.vqm - row.vqm_error) : null),
      colour: "accent",
      width: 0,
    },
    { read: (row) => row.vqm, colour: "accent", width: 2 },
  ],
  bands: [{ series: [3, 4], colour: "error-band" }],
  paintBackground: paintBands,
  paintAnnotations,
  tooltip: tooltipContent,
};

function paintBands(plot, theme, narrow) {
  const { ctx, bbox } = plot;
  const ratio = uPlot.pxRatio;
  ctx.save();
  ctx.font = `${12 * ratio}px ${theme.font}`;
  ctx.textAlign = "left";
  ctx.textBaseline = "middle";
  let bottom = bbox.top + bbox.height;
  for (const { rating, below } of BANDS) {
    const top = Math.round(plot.valToPos(Math.min(below, plot.scales.y.max), "y", true));
    ctx.fillStyle = theme.colour(`band-${rating.toLowerCase()}`);
    ctx.fillRect(bbox.left, top, bbox.width, bottom - top - ratio);
    ctx.fillStyle = theme.colour("muted");
    const left = narrow ? bbox.left + 6 * ratio : bbox.left + bbox.width + 8 * ratio;
    ctx.fillText(rating, left, (top + bottom) / 2);
    bottom = top;
  }
  ctx.restore();
}

function paintAnnotations(plot, theme, annotations, narrow) {
  const { ctx, bbox } = plot;
  const ratio = uPlot.pxRatio;
  const height = LANE_HEIGHT_PX * ratio;
  ctx.save();
  ctx.font = `${11 * ratio}px ${theme.font}`;
  ctx.textAlign = "left";
  ctx.textBaseline = "middle";
  LANES.forEach(([kind, title], lane) => {
    const top = lane * (LANE_HEIGHT_PX + LANE_GAP_PX) * ratio;
    ctx.fillStyle = theme.colour("sunken");
    ctx.fillRect(bbox.left, top, bbox.width, height);
    ctx.fillStyle = theme.colour("muted");
    if (!narrow) ctx.fillText(title, 4 * ratio, top + height / 2);
    const bars = place(
      plot,
      annotations.filter((annotation) => annotation.kind === kind),
    );
    for (const { annotation, left, width } of bars) {
      ctx.fillStyle = theme.colour("surface");
      ctx.fillRect(left - ratio, top, width + 2 * ratio, height);
      ctx.fillStyle = theme.colour(annotation.level);
      ctx.fillRect(left, top, width, height);
      // Only critical bars are solid, so that colour is not the only difference.
      if (annotation.level !== "critical" && width > MIN_BAR_PX * ratio) {
        ctx.fillStyle = theme.colour(annotation.level === "warning" ? "band-fair" : "surface");
        ctx.fillRect(left + ratio, top + ratio, width - 2 * ratio, height - 2 * ratio);
      }
      if (kind === "event") {
        ctx.fillStyle = theme.colour(annotation.level);
        ctx.globalAlpha = 0.16;
        ctx.fillRect(left, bbox.top, width, bbox.height);
        ctx.globalAlpha = 1;
      }
    }
    for (const bar of bars) paintName(plot, theme, bar, bars, top + height / 2);
  });
  ctx.restore();
}

/** Returns a bar for each visible annotation. Critical alerts and short bars are drawn on top. */
function place({ bbox, scales, valToPos }, annotations) {
  const { min, max } = scales.x;
  const narrowest = MIN_BAR_PX * uPlot.pxRatio;
  const bars = annotations
    .filter((annotation) => annotation.startS <= max && (annotation.endS ?? max) >= min)
    .map((annotation) => {
      const start = valToPos(Math.max(annotation.startS, min), "x", true);
      const end = valToPos(Math.min(annotation.endS ?? max, max), "x", true);
      const left = Math.min(start, bbox.left + bbox.width - narrowest);
      return { annotation, left, width: Math.max(end - left, narrowest) };
    });
  const isCriticalAlert = ({ annotation }) =>
    annotation.kind === "alert" && annotation.level === "critical";
  return bars.sort((a, b) => isCriticalAlert(a) - isCriticalAlert(b) || b.width - a.width);
}

/** Writes a bar's name inside or beside it. If there is no room, only the tooltip shows it. */
function paintName({ ctx, bbox }, theme, bar, bars, middle) {
  const padding = 5 * uPlot.pxRatio;
  const width = ctx.measureText(bar.annotation.name).width + 2 * padding;
  const isClear = (left, others) =>
    left >= bbox.left &&
    left + width <= bbox.left + bbox.width &&
    others.every((other) => other.left >= left + width || other.left + other.width <= left);
  const above = bars.slice(bars.indexOf(bar) + 1);
  const inside = [bar.left, bar.left + bar.width - width].find(
    (left) => width <= bar.width && isClear(left, above),
  );
  const taken = bars
    .filter((other) => other !== bar)
    .flatMap((other) => [other, other.name ?? other]);
  const left = inside ?? [bar.left + bar.width, bar.left - width].find((x) => isClear(x, taken));
  const isCovered = (other) =>
    other.left <= bar.left + padding && other.left + other.width >= bar.left + bar.width - padding;
  if (left === undefined || above.some(isCovered)) return;
  bar.name = { left, width };
  const onSolid = inside !== undefined && bar.annotation.level === "critical";
  ctx.fillStyle = theme.colour(onSolid ? "surface" : "text");
  ctx.fillText(bar.annotation.name, left + padding, middle + uPlot.pxRatio / 2);
}

/** `point` is null where there is no score. */
function tooltipContent(timeS, point, annotations) {
  return [
    html("strong", clockTime(point?.timeS ?? timeS)),
    point ? facts(pointFacts(point)) : html("p.muted", "No score"),
    annotations
      .slice(0, MAX_ANNOTATIONS)
      .map((annotation) => html("p", badge({ level: annotation.level, label: annotation.name }))),
  ];
}

function pointFacts(point) {
  const rated = (vqm) => `${fixed(vqm)} ${bandOf(vqm).rating.toLowerCase()}`;
  const expected = point.expected_vqm !== null && ["Expected", fixed(point.expected_vqm)];
  if (point.step_s) {
    const mean = [`Mean of ${duration(point.step_s)}`, rated(point.vqm)];
    return [mean, ["Worst", rated(point.vqm_worst)], expected];
  }
  return [
    ["VQM", rated(point.vqm)],
    point.vqm_error && ["Sampling error", `±${fixed(point.vqm_error, 3)}`],
    expected,
    bandOf(point.vqm).level !== "good" && point.cause && ["Mostly", point.cause],
    point.coverage < 1 && ["Coverage", `${fixed(point.coverage * 100, 0)}%`],
    point.replayed && ["Scored", "late, on replay"],
  ];
}
