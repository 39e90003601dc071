// The overview as a wall of stills, worst first across all channels.

import { html } from "../dom.js";
import { fixed } from "../format.js";
import { byUrgency, needsAttention, rank } from "../health.js";
import { BANDS, bandOf } from "../impairments.js";
import { compareNames } from "../overview-data.js";
import { still } from "../picture.js";
import { overviewLink, receiverLink } from "../routes.js";
import { alertChip, badge, labelChips } from "../widgets.js";

/** A tile has room for this many labels. Its tooltip has them all. */
const MAX_LABELS = 2;

/** Returns the sources and receivers that match the filter, as `{agent, health}`, worst first. */
export function wallOrder(groups) {
  const tiles = groups.flatMap((group) => {
    const { source: agent, sourceHealth: health } = group;
    const source = { agent, health, rank: rank(health) };
    const receivers = group.matches.map(({ receiver: agent, health }) => {
      return { agent, health, rank: steadyRank(health) };
    });
    return group.source && group.sourceMatches ? [source, ...receivers] : receivers;
  });
  const name = ({ agent }) => `${agent.channel}/${agent.receiver ?? ""}`;
  return tiles.sort((a, b) => a.rank - b.rank || compareNames(name(a), name(b)));
}

export function wall(tiles) {
  return html("div.wall", tiles.map(wallTile));
}

/** Healthy pictures are ranked by rating alone, so that they keep their places on the wall. */
function steadyRank(health) {
  if (needsAttention(health) || health.vqm === null) return rank(health);
  return rank({ ...health, vqm: bandOf(health.vqm) === BANDS[0] ? 0 : BANDS[0].below });
}

function wallTile({ agent, health }) {
  const { channel, receiver } = agent;
  const href = receiver
    ? receiverLink(channel, receiver)
    : overviewLink({ view: "tree", q: `${channel}/` });
  const name = `${channel} / ${receiver ?? "source"}`;
  return html(
    `a.wall-tile.${health.level}`,
    { "data-key": `${channel}/${receiver ?? ""}`, href },
    still(agent),
    html(
      "span.wall-name",
      { title: name },
      html("strong", receiver ?? "Source"),
      html("small", channel),
    ),
    html("span.wall-state", badge(health), receiver && html("strong", fixed(health.vqm))),
    health.why && html("small.wall-why", { title: health.why }, health.why),
    html(
      "span.wall-chips",
      agent.alerts.toSorted(byUrgency).slice(0, 1).map(alertChip),
      labelChips(agent.labels, MAX_LABELS),
    ),
  );
}
