// The chart's tooltip, which describes the moment under the pointer.

import { html } from "./dom.js";
import { clockTime, duration, fixed } from "./format.js";
import { bandOf, mainCauses } from "./impairments.js";
import { badge, facts } from "./widgets.js";

/** More would make the tooltip taller than the chart. */
const MAX_ANNOTATIONS = 4;

/** `point` is null where there is no score. */
export function tooltipContent(timeS, point, annotations) {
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
    bandOf(point.vqm).level !== "good" && ["Mostly", mainCauses(point).toLowerCase()],
    point.coverage < 1 && ["Coverage", `${fixed(point.coverage * 100, 0)}%`],
    point.replayed && ["Scored", "late, on replay"],
  ];
}
