// The heat map, which shows where in the picture the damage is.

import { html, svg } from "./dom.js";

/**
 * On the cells' scale of 0 to 255. A map with no cell this high is nearly dark, so no part is
 * named.
 */
const MIN_VISIBLE_DAMAGE = 40;
/**
 * A ninth of the picture is named only at this multiple of the mean, as one is always the worst.
 */
const STANDS_OUT_RATIO = 1.5;
/** Under the worst cells of an overlay, the picture can still be made out. */
const OVERLAY_OPACITY = 0.6;
const THIRDS = [
  ["top left", "top", "top right"],
  ["left", "centre", "right"],
  ["bottom left", "bottom", "bottom right"],
];

/** Runs from dark to light in both themes, so it reads without colour. `.heat-scale` matches it. */
const RAMP = [
  [16, 20, 38],
  [87, 28, 110],
  [188, 55, 84],
  [247, 140, 30],
  [252, 244, 160],
];

export class HeatMap {
  #canvas = html("canvas", { role: "img" });
  #caption = html("p.muted");
  #figure = html("div.heat-map", this.#canvas, heatLegend());
  element = html("div", this.#figure, this.#caption);

  /** `map` is null when there is no current score; `format` is the source's, if it is known. */
  show(map, format) {
    this.#figure.hidden = !map;
    this.#caption.textContent = map ? describe(map) : "There is no current score to map.";
    if (!map) return;
    const { rows, columns, cells } = map;
    Object.assign(this.#canvas, { width: columns, height: rows, ariaLabel: describe(map) });
    this.#canvas.style.aspectRatio = format ? format.width / format.height : columns / rows;
    const pixels = Uint8ClampedArray.from(cells.flatMap((cell) => [...colourOf(cell), 255]));
    this.#canvas.getContext("2d").putImageData(new ImageData(pixels, columns, rows), 0, 0);
  }
}

export function heatLegend() {
  return html("div.heat-legend", "None", html("span.heat-scale"), "Severe");
}

/** The map as a layer to put over a picture, which shows through where there is little damage. */
export function heatOverlay({ rows, columns, cells }) {
  const square = (cell, index) =>
    svg("rect", {
      x: index % columns,
      y: Math.floor(index / columns),
      width: 1,
      height: 1,
      fill: `rgb(${colourOf(cell).map(Math.round)})`,
      opacity: (OVERLAY_OPACITY * Math.min(cell / (2 * MIN_VISIBLE_DAMAGE), 1)).toFixed(2),
    });
  const frame = { viewBox: `0 0 ${columns} ${rows}`, preserveAspectRatio: "none" };
  return svg("svg.heat-overlay", { ...frame, "aria-hidden": "true" }, cells.map(square));
}

function colourOf(cell) {
  const position = (cell / 255) * (RAMP.length - 1);
  const low = Math.min(Math.floor(position), RAMP.length - 2);
  return RAMP[low].map((value, i) => value + (RAMP[low + 1][i] - value) * (position - low));
}

/** Names the ninth of the picture that stands out from the rest, if one does. */
export function describe({ rows, columns, cells }) {
  if (Math.max(...cells) < MIN_VISIBLE_DAMAGE) return "No part of the picture stands out.";
  const parts = new Map();
  cells.forEach((cell, index) => {
    const row = Math.floor((3 * Math.floor(index / columns)) / rows);
    const name = THIRDS[row][Math.floor((3 * (index % columns)) / columns)];
    if (!parts.has(name)) parts.set(name, []);
    parts.get(name).push(cell);
  });
  const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
  const [name, worst] = [...parts].sort((a, b) => mean(b[1]) - mean(a[1]))[0];
  if (mean(worst) < STANDS_OUT_RATIO * mean(cells))
    return "The differences are spread over the picture.";
  return `The differences are largest at the ${name}.`;
}
