// The cards with a receiver's technical figures: calibration, input and link.

import { html } from "../dom.js";
import {
  MISSING,
  bitRate,
  capitalised,
  clockTime,
  count,
  fixed,
  rectangle,
  seconds,
  signed,
  videoFormat,
} from "../format.js";
import { card, facts } from "../widgets.js";

/**
 * Matches further from the delay than this go in the outermost bars, to keep the histogram small.
 */
const HISTOGRAM_REACH_FRAMES = 3;

export function calibrationCard({ calibration, state }) {
  const alignment = ["Alignment", capitalised(state.replaceAll("_", " "))];
  if (!calibration)
    return card(
      "Calibration",
      facts([alignment]),
      html("p.muted", "There is nothing to show until it locks."),
    );
  const pinned = (...names) => names.some((name) => calibration.pinned.includes(name)) && "pinned";
  const levels = (name, gain, offset, note) =>
    gain !== null && [`${name} gain, offset`, `${fixed(gain)}, ${signed(offset, 1)}`, note];
  const { geometry, framing, picture_lost: lost, scan, ignored } = calibration;
  return card(
    "Calibration",
    facts([
      [...alignment, calibration.uncertain && "uncertain"],
      [
        "Delay",
        `${fixed(calibration.delay_s, 3)} s`,
        pinned("delay_s") || (calibration.delay_ambiguous && "ambiguous"),
      ],
      [
        "Shift right, down",
        `${signed(calibration.shift_x, 0)}, ${signed(calibration.shift_y, 0)} px`,
        pinned("shift_x", "shift_y"),
      ],
      framing && ["Framing", capitalised(framing)],
      geometry &&
        (framing || pinned("geometry")) && ["Geometry", rectangle(geometry), pinned("geometry")],
      lost > 0 && ["Picture lost", `${fixed(lost * 100, 1)}%`],
      scan && ["Scan", capitalised(scan)],
      levels("Luma", calibration.gain, calibration.offset, pinned("gain", "offset")),
      levels("Cb", calibration.cb_gain, calibration.cb_offset, "not undone"),
      levels("Cr", calibration.cr_gain, calibration.cr_offset, "not undone"),
      ["Valid region", rectangle(calibration.valid_region), pinned("valid_region")],
      ...ignored.map((region) => ["Ignored", rectangle(region), "pinned"]),
      ["Fields reframed", calibration.reframed ? "Yes" : "No", pinned("reframed")],
    ]),
    delayHistogram(calibration.delay_histogram),
  );
}

function delayHistogram(histogram) {
  const total = Object.values(histogram).reduce((sum, frames) => sum + frames, 0);
  if (!total) return null;
  const reach = HISTOGRAM_REACH_FRAMES;
  const shares = new Array(2 * reach + 1).fill(0);
  for (const [offset, frames] of Object.entries(histogram)) {
    shares[reach + Math.max(-reach, Math.min(reach, Number(offset)))] += frames / total;
  }
  const bar = (share, index) =>
    html(
      "li",
      { title: `${fixed(share * 100, 0)}% of frames` },
      html("i", { style: `height: ${Math.round(share * 32)}px` }),
      signed(index - reach, 0),
    );
  return [
    html("p.muted", "Best match, in frames from the delay"),
    html("ul.histogram", shares.map(bar)),
  ];
}

export function inputCard({ input, score }, source) {
  const [own, scored] = [source?.input.format, source?.format];
  const isScaled = own && scored && own.height > scored.height;
  return card(
    "Input",
    facts([
      ["Received", videoFormat(input.format)],
      ["Source", videoFormat(isScaled ? own : scored)],
      isScaled && ["Scored at", `${scored.width}×${scored.height}`],
      ["Codec", input.codec || MISSING],
      ["Video bit rate", bitRate(input.bitrate_bps)],
      ["Frames", count(input.frames)],
      ["Corrupt packets", count(input.corrupt_packets)],
      ["Packets dropped for want of CPU", count(input.dropped_packets)],
      ["Slices shed for want of CPU", count(input.shed_slices)],
      ["Profile", score?.profile ?? source?.profile ?? MISSING],
    ]),
  );
}

export function linkCard({ link }) {
  return card(
    "Link to the agent",
    facts([
      link.connected
        ? ["Connected since", clockTime(seconds(link.connected_at))]
        : ["Last heard", clockTime(seconds(link.last_seen)), "not connected"],
      link.connected && ["Feature rate", bitRate(link.kbps * 1000)],
      link.connected && ["Lag", `${fixed(link.lag_s)} s`],
      ["Received", `${fixed(link.bytes / 1e6, 1)} MB`],
      [
        "Batches lost",
        `${count(link.missed_batches)} of ${count(link.batches + link.missed_batches)}`,
      ],
      ["Reconnections", count(Math.max(0, link.connections - 1))],
      ["Server", link.server],
      ["Agent", link.software || MISSING],
    ]),
  );
}
