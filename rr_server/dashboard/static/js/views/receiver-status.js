// A receiver's current status in plain words. `score` is null unless it is current.

import { html } from "../dom.js";
import { clockTime, duration, fixed, seconds, sentence, signed } from "../format.js";
import { byUrgency, sourceHealth } from "../health.js";
import { bandOf, impairments, isPacketLoss } from "../impairments.js";
import { incidentLink, receiverLink } from "../routes.js";
import { alertChip, badge, card, labelLinks, notice } from "../widgets.js";

/** An impairment that adds this much fills its bar. That alone takes the rating down to fair. */
const FULL_BAR_VQM = 0.5;

export function headline(receiver, health, nowS) {
  const score = health.vqm === null ? null : receiver.score;
  const scope = { channel: receiver.channel, receiver: receiver.receiver };
  const figure = (name, value, note) =>
    html("div.figure", html("span.muted", name), html("strong", value), html("small", note));
  const error = score?.vqm_error
    ? `±${fixed(score.vqm_error, 3)}`
    : score && `over ${duration(score.window_s)}`;
  return html(
    `section.card.headline.${health.level}`,
    html(
      "div.status-summary",
      html(
        "div.title",
        html("h1", receiver.receiver),
        badge(health),
        receiver.alerts.toSorted(byUrgency).map(alertChip),
      ),
      html("p", statusText(receiver, health, nowS)),
      html(
        "div.whereabouts",
        labelLinks(receiver.labels),
        upstreamLink(receiver),
        html("small", html("a", { href: incidentLink(null, scope) }, "Past incidents")),
      ),
    ),
    html(
      // VQM is the picture's alone, so it does not take the colour of a fault in the sound.
      health.isOfSound && score ? `div.figures.${bandOf(score.vqm).level}` : "div.figures",
      figure("VQM", fixed(score?.vqm), error),
      figure("MOS", fixed(score?.mos, 1), score && "of 5"),
      figure("Delay", fixed(score?.calibration.delay_s), score && "seconds"),
      figure(
        "Coverage",
        score ? `${fixed(score.coverage * 100, 0)}%` : fixed(null),
        score && "scored",
      ),
    ),
  );
}

function upstreamLink({ channel, upstream, upstream_problem: problem }) {
  if (!upstream || problem) return null;
  return html(
    "small",
    "Upstream: ",
    html("a", { href: receiverLink(channel, upstream) }, upstream),
  );
}

function statusText({ score }, health, nowS) {
  const { level, label, why, sinceS, orEarlier, vqm, isOfSound } = health;
  if (label === "Excellent") return "The picture is close to the source.";
  if (level === "good") return `Slight ${score.cause || "impairment"}.`;
  const since =
    sinceS === null
      ? ""
      : `, since ${clockTime(sinceS)}${orEarlier ? " or earlier" : ""} (${duration(nowS - sinceS)})`;
  const picture =
    isOfSound && vqm !== null && ` The picture is ${bandOf(vqm).rating.toLowerCase()}.`;
  const last =
    vqm === null &&
    score &&
    ` The last score was ${fixed(score.vqm)}, at ${clockTime(seconds(score.time))}.`;
  return [`${why || "Impaired"}${since}.`, picture, last];
}

export function sourceNotice(source, nowS) {
  const { level, label, sinceS, isOfSound } = sourceHealth(source);
  if (level === "good") return null;
  const since = sinceS === null ? "" : ` for ${duration(nowS - sinceS)}`;
  let effect = "Nothing on this channel can be scored without it.";
  if (isOfSound) effect = "The picture is still scored, but there is no sound to compare with.";
  else if (level === "warning") effect = "A receiver that shows the same has no fault of its own.";
  return notice(level, `${label}${since}. ${effect}`);
}

/** Returns a notice for each thing that is wrong with how the receiver is set up. */
export function setupNotices({ diagnosis, upstream_problem: problem }) {
  return [diagnosis, problem].filter(Boolean).map((text) => notice("warning", sentence(text)));
}

/** Returns a notice for each reason to treat the score with caution. */
export function warnings({ state, calibration, input }) {
  if (state === "offline") return [];
  const texts = [
    state === "coasting" &&
      "The picture cannot be matched just now, so it is scored on the last alignment.",
    state === "locked" &&
      calibration?.uncertain &&
      "The alignment is uncertain: the scene is too still or too alike to confirm it.",
    calibration?.delay_ambiguous && "The content repeats, so the delay may be longer than shown.",
    ...(calibration?.warnings ?? []).map(sentence),
    ...input.warnings.map(sentence),
  ];
  return texts.filter(Boolean).map((text) => notice("warning", text));
}

export function causesCard(score) {
  const title =
    score && bandOf(score.vqm).level === "good" ? "What differs from the source" : "What is wrong";
  if (!score) return card(title, html("p.muted", "There is no current score to explain."));
  const row = ({ name, cost, looks, terms }) =>
    html(
      "li",
      { title: terms.map((term) => `${term} ${signed(score.contributions[term], 3)}`).join(", ") },
      html("span.cause", html("strong", name), html("small", looks)),
      html("span.cost", signed(cost)),
      html("span.meter", html(cost < 0 ? "i.gain" : "i", { style: `width: ${barPercent(cost)}%` })),
    );
  const loss = isPacketLoss(score) && html("p.explanation", "Packet loss, which shows as:");
  return card(title, loss, html("ul.causes", impairments(score).map(row)));
}

function barPercent(cost) {
  return Math.round(100 * Math.min(Math.abs(cost) / FULL_BAR_VQM, 1));
}
