// The icons. Each health level has its own shape, so that colour is never the only cue.

import { svg } from "./dom.js";

const CIRCLE = "M8 1a7 7 0 1 0 0 14A7 7 0 0 0 8 1z";

/** Each icon is `[filled path, stroked path]`, on a 16 by 16 grid. */
const SHAPES = {
  good: [CIRCLE, "M5 8.2l2.1 2.1L11 6"],
  warning: [
    "M7.1 1.7a1 1 0 0 1 1.8 0l6.6 11.8a1 1 0 0 1-.9 1.5H1.4a1 1 0 0 1-.9-1.5z",
    "M8 6v3.4M8 12.2v.1",
  ],
  critical: ["M5 .8h6L15.2 5v6L11 15.2H5L.8 11V5z", "M5.6 5.6l4.8 4.8M10.4 5.6l-4.8 4.8"],
  unknown: [
    "M3 1h10a2 2 0 0 1 2 2v10a2 2 0 0 1-2 2H3a2 2 0 0 1-2-2V3a2 2 0 0 1 2-2z",
    "M6 6.2a2 2 0 1 1 2.9 1.7c-.6.3-.9.6-.9 1.3M8 11.8v.1",
  ],
  stopped: [null, `${CIRCLE}M6.3 5.7v4.6M9.7 5.7v4.6`],
  info: [null, `${CIRCLE}M8 7.5V11M8 4.9V5`],
  bell: [
    "M8 1a4.5 4.5 0 0 0-4.5 4.5V9L2 11.5v1h12v-1L12.5 9V5.5A4.5 4.5 0 0 0 8 1zM6.2 13.5a1.8 1.8 0 0 0 3.6 0z",
    null,
  ],
  pending: [null, `${CIRCLE}M8 4.5V8l2.3 1.5`],
  live: ["M8 4a4 4 0 1 0 0 8 4 4 0 0 0 0-8z", null],
  theme: ["M8 1.5a6.5 6.5 0 0 1 0 13z", null],
  download: [null, "M8 2v8M4.8 7.2L8 10.4l3.2-3.2M2.5 13.5h11"],
  search: [null, "M7 2a5 5 0 1 0 0 10A5 5 0 0 0 7 2zM10.7 10.7L14 14"],
};

export function icon(name) {
  const [fill, stroke] = SHAPES[name];
  return svg(
    `svg.icon.icon-${name}`,
    { viewBox: "0 0 16 16", "aria-hidden": "true" },
    fill && svg("path.fill", { d: fill }),
    stroke && svg("path.stroke", { d: stroke }),
  );
}
