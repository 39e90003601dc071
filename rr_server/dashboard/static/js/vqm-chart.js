// What the chart of VQM draws. See `Chart` for the meaning of each part.

import { paintBands, paintAnnotations, LANES_HEIGHT_PX } from "./chart-layers.js";
import { tooltipContent } from "./chart-tooltip.js";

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
