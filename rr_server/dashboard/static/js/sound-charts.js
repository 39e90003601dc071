// What the charts of lip-sync and loudness draw. See `Chart` for the meaning of each part.

import { html } from "./dom.js";
import { clockTime, sentence, signed } from "./format.js";
import { ACCEPTABLE_OFFSET_MS, loudnessText, offsetText } from "./sound.js";

/** The scale reaches at least this far each way, so that a trivial change does not look large. */
const MIN_REACH_DB = 3;
/** The room above and below the values, as a share of their range. */
const MARGIN_SHARE = 0.15;

export const LIP_SYNC_CHART = {
  ...chartOf("offset_ms", ACCEPTABLE_OFFSET_MS, offsetText),
  label: "Lip-sync over time",
  paintBackground(plot, theme) {
    paintBetween(plot, theme.colour("band-fair"), plot.scales.y.min, plot.scales.y.max);
    paintBetween(plot, theme.colour("band-excellent"), ...ACCEPTABLE_OFFSET_MS);
    for (const limitMs of ACCEPTABLE_OFFSET_MS) {
      paintBetween(plot, theme.colour("good"), limitMs, limitMs);
    }
  },
};

export const LOUDNESS_CHART = {
  ...chartOf("loudness_change_db", [-MIN_REACH_DB, MIN_REACH_DB], loudnessText),
  label: "Loudness change over time",
  paintBackground(plot, theme) {
    paintBetween(plot, theme.colour("sunken"), plot.scales.y.min, plot.scales.y.max);
    paintBetween(plot, theme.colour("line"), 0, 0);
  },
};

/** Charts one field of `audio`, on a scale that always includes `least` and `most`. */
function chartOf(field, [least, most], text) {
  const read = (row) => row.audio?.[field] ?? null;
  const describe = (point) => {
    if (!point) return "No score";
    if (read(point) !== null) return text(read(point));
    return point.audio?.reason ? sentence(`not measured: ${point.audio.reason}`) : "Not measured";
  };
  return {
    topPx: 8,
    range(low, high) {
      const [bottom, top] = [Math.min(low ?? least, least), Math.max(high ?? most, most)];
      const margin = (top - bottom) * MARGIN_SHARE;
      return [bottom - margin, top + margin];
    },
    axis: { space: 20, values: (_plot, ticks) => ticks.map(tickLabel) },
    lines: [{ read, colour: "accent", width: 2 }],
    tooltip: (timeS, point) => [
      html("strong", clockTime(point?.timeS ?? timeS)),
      html("p", describe(point)),
    ],
  };
}

function tickLabel(value) {
  if (Math.abs(value) >= 1000) return `${signed(value / 1000, value % 1000 ? 1 : 0)}k`;
  return signed(value, Number.isInteger(value) ? 0 : 1);
}

/** Fills the chart between two values. If they are equal, it draws a line. */
function paintBetween(plot, colour, low, high) {
  const { ctx, bbox } = plot;
  const [bottom, top] = [low, high].map((value) => Math.round(plot.valToPos(value, "y", true)));
  ctx.save();
  ctx.fillStyle = colour;
  ctx.fillRect(bbox.left, top, bbox.width, Math.max(bottom - top, uPlot.pxRatio));
  ctx.restore();
}
