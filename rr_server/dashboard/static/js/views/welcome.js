// What the overview shows before any agent has connected.

import { html } from "../dom.js";
import { currentToken } from "../token.js";

export function welcome() {
  const server = new URL(".", location.href).href.replace(/\/$/, "");
  const step = (text, command) => html("li", html("p", text), html("pre", command));
  return html(
    "section.card.welcome",
    html("h2", "No agents yet"),
    html("p.muted", "A channel appears here as soon as one of its agents connects."),
    html(
      "ol",
      step(
        "Where the video is still clean, start a source:",
        `rrvqm agent source INPUT --channel news --server ${server}`,
      ),
      step(
        "Wherever it is received, start a destination:",
        `rrvqm agent destination INPUT --channel news --receiver lobby --server ${server}`,
      ),
    ),
    html(
      "p.muted",
      "INPUT is a file or a stream's URL. ",
      currentToken() && "Give each agent a token in RRVQM_TOKEN. ",
      "Or fill this page with generated video:",
    ),
    html("pre", `rrvqm demo --feed ${server}`),
  );
}
