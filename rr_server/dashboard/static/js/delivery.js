// The banner that every page shows while alerts are not reaching a destination, or lately have not.

import { get, serverNow } from "./api.js";
import { html, render } from "./dom.js";
import { clockTime, count, duration, plural, seconds, sentence } from "./format.js";
import { icon } from "./icons.js";

/** Delivery changes slowly, so it is checked less often than the views refresh. */
const EVERY_MS = 3000;
/** Further destinations are only counted, so that the banner stays small. */
const MAX_SHOWN = 3;
/** Dropped alerts are shown for this long, so that the next shift hears of them too. */
const SHOW_DROPPED_S = 86400;
let askedMs = -Infinity;

/** Updates the banner in `element`, at most once in `EVERY_MS`. */
export async function refreshDelivery(element) {
  if (performance.now() - askedMs < EVERY_MS) return;
  askedMs = performance.now();
  // If this fails, leave the banner as it is. The view's own requests report a server outage.
  const page = await get("v1/destinations").catch(() => null);
  if (!page) return;
  const failing = page.items.filter(({ state }) => state === "failing");
  const lossy = page.items.filter(
    ({ state, last_dropped: last }) =>
      state === "ok" && last && serverNow() - seconds(last) < SHOW_DROPPED_S,
  );
  const lines = [...failing.map(failureLine), ...lossy.map(lossLine)];
  const more = lines.length - MAX_SHOWN;
  element.hidden = !lines.length;
  render(
    element,
    lines.slice(0, MAX_SHOWN),
    more > 0 && html("p", `The same goes for ${plural(more, "more destination")}.`),
  );
}

function lossLine({ name, dropped, last_dropped: last }) {
  return html(
    "p",
    { "data-key": name },
    icon("warning"),
    html("strong", ` ${plural(dropped, "notification")} never reached [${name}]`),
    `, the last at ${clockTime(seconds(last))}. Delivery works again.`,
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
    // Hidden from screen readers, which would read the banner again whenever the age changed.
    html("span", { "aria-hidden": "true" }, ` (${duration(serverNow() - sinceS)} ago)`),
    `. ${sentence(cause)} Waiting: ${count(queued)}.`,
    dropped > 0 && ` Given up: ${count(dropped)}.`,
  );
}
