// A notice on every page while alerts do not reach one of their destinations.

import { get, serverNow } from "./api.js";
import { html, render } from "./dom.js";
import { clockTime, count, duration, plural, seconds, sentence } from "./format.js";
import { icon } from "./icons.js";

const EVERY_MS = 3000;
const MOST_SHOWN = 3;
let askedMs = -Infinity;

/** Brings the notice in `element` up to date, unless that has just been done. */
export async function refreshDelivery(element) {
  if (performance.now() - askedMs < EVERY_MS) return;
  askedMs = performance.now();
  // The view's own requests say when the server is away, and the notice stays as it was.
  const page = await get("v1/destinations").catch(() => null);
  if (!page) return;
  const failing = page.items.filter(({ state }) => state === "failing");
  const more = failing.length - MOST_SHOWN;
  element.hidden = !failing.length;
  render(
    element,
    failing.slice(0, MOST_SHOWN).map(failureLine),
    more > 0 && html("p", `The same goes for ${plural(more, "more destination")}.`),
  );
}

function failureLine({ name, cause, failing_since: since, queued, dropped }) {
  const sinceS = seconds(since);
  return html(
    "p",
    { "data-key": name },
    icon("warning"),
    html("strong", ` Alerts are not reaching [${name}]`),
    ` since ${clockTime(sinceS)}`,
    // A screen reader would read the notice out again each time that the age changed.
    html("span", { "aria-hidden": "true" }, ` (${duration(serverNow() - sinceS)} ago)`),
    `. ${sentence(cause)} Waiting: ${count(queued)}.`,
    dropped > 0 && ` Given up: ${count(dropped)}.`,
  );
}
