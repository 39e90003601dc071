// What has been tried for a receiver that will not lock.

import { html } from "../dom.js";
import { fixed, plural, sentence, videoFormat } from "../format.js";
import { pinsInForce, regionKey } from "../ignoring.js";
import { facts } from "../widgets.js";

const GEOMETRY = { searched: "Scales and offsets", pinned: "Pinned, so not searched" };

/** Returns null unless the receiver has video and no lock. */
export function searchFacts(receiver, source) {
  const { search, input } = receiver;
  if (!search) return null;
  const { ignore, ...pins } = pinsInForce(receiver) ?? {};
  const delays =
    (pins.delay_s ?? null) === null
      ? `${search.max_lead_s} s ahead to ${search.max_delay_s} s behind`
      : `Pinned at ${fixed(pins.delay_s)} s`;
  const failures = search.geometry_failures;
  return [
    html("h2", "What was tried"),
    search.reason && html("p.explanation", sentence(search.reason)),
    facts([
      ["Delays", delays],
      search.last_delay_s !== null && ["Delay when last locked", `${fixed(search.last_delay_s)} s`],
      ["Geometry", GEOMETRY[search.geometry], failures > 0 && `failed ${plural(failures, "time")}`],
      ["Pins", pinTexts(pins).join(", ") || "None"],
      ["Source", videoFormat(source?.format)],
      ["Received", videoFormat(input.format)],
    ]),
  ];
}

/** Each pin as it is given to `--pin`. */
function pinTexts(pins) {
  return Object.entries(pins)
    .filter(([, value]) => value !== null)
    .map(([name, value]) => `${name}=${typeof value === "object" ? regionKey(value) : value}`);
}
