// Draws the chart's background: the rating bands, and one lane each for alerts and events. `theme`
// is `{colour(name), font}`. uPlot's canvas is measured in device pixels.

import { BANDS } from "./impairments.js";

const LANE_HEIGHT_PX = 18;
const LANE_GAP_PX = 4;
/** Even an instant event is drawn this wide, so that it can be seen. */
const MIN_BAR_PX = 3;
const LANES = [
  ["alert", "Alerts"],
  ["event", "Events"],
];
export const LANES_HEIGHT_PX = LANES.length * (LANE_HEIGHT_PX + LANE_GAP_PX) + 8;

export function paintBands(plot, theme, narrow) {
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

export function paintAnnotations(plot, theme, annotations, narrow) {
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
