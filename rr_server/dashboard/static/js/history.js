// Loads a receiver's scores, events and alerts for a period, at a resolution that suits its length.
// A period is either `{spanS}`, which ends now and moves with time, or a fixed `{fromS, toS}`.

import { get, getAll, receiverPath, request, serverNow } from "./api.js";
import { seconds } from "./format.js";

export const SPANS = [
  ["5 min", 300],
  ["15 min", 900],
  ["1 h", 3600],
  ["6 h", 21_600],
  ["24 h", 86_400],
  ["7 d", 604_800],
  ["30 d", 2_592_000],
];

const STEPS_S = [1, 5, 15, 60, 300, 900, 3600];
/** The finest step that gives at most this many points is used: roughly one for each pixel. */
const MAX_POINTS = 900;
/** Only the newest events and alerts are loaded, up to this many of each. More would overlap. */
const MAX_ANNOTATIONS = 200;
/**
 * Summaries change slowly and cost the server more than scores, so they are refreshed less often.
 */
const SUMMARIES_EVERY_S = 5;
/**
 * By default the server keeps single scores for an hour, and only per-minute summaries of older
 * ones. The extra minute lets the "1 h" period use single scores.
 */
const SINGLE_SCORES_KEPT_S = 3660;
/** The server stores a summary of each minute, so a finer step needs the single scores. */
const SUMMARY_STEP_S = 60;

export class History {
  #channel;
  #receiver;
  #loadedS = -Infinity;
  period;
  stepS;
  /** Scores, or summaries when `stepS` is over 1, oldest first, each with `timeS`. */
  points = [];
  /** Newest first. They include the events and alerts of the channel's source. */
  events = [];
  alerts = [];

  constructor(channel, receiver, period) {
    this.#channel = channel;
    this.#receiver = receiver;
    this.period = period;
    const [fromS, toS] = this.bounds();
    const finestS = serverNow() - fromS > SINGLE_SCORES_KEPT_S ? SUMMARY_STEP_S : 1;
    const suits = (stepS) => stepS >= finestS && (toS - fromS) / stepS <= MAX_POINTS + 1;
    this.stepS = STEPS_S.find(suits) ?? STEPS_S.at(-1);
  }

  bounds() {
    const { spanS, fromS, toS } = this.period;
    return spanS ? [serverNow() - spanS, serverNow()] : [fromS, toS];
  }

  async refresh() {
    if (this.stepS > 1 && serverNow() - this.#loadedS < SUMMARIES_EVERY_S) return;
    await Promise.all([this.#loadPoints(), this.#loadAnnotations()]);
    this.#loadedS = serverNow();
  }

  /** Resolves to a CSV Blob: every score if the step is under a minute, otherwise the steps. */
  async csv() {
    const step = this.stepS < SUMMARY_STEP_S ? null : this.stepS;
    const query = { ...this.#range(), step, format: "csv" };
    return (await request(this.#scoresPath(), query)).blob();
  }

  async #loadPoints() {
    const range = this.#range();
    // Scores arrive in order, replayed ones too, so only the newest point can still change.
    const last = this.points.at(-1);
    const query = { ...range, since: last?.time ?? range.since };
    if (this.stepS > 1) query.step = this.stepS;
    const { items } = await getAll(this.#scoresPath(), query);
    const fresh = items.map((item) => ({ ...item, timeS: seconds(item.time) }));
    const [oldestS, freshS] = [range.since - this.stepS, fresh[0]?.timeS ?? Infinity];
    const kept = this.points.filter(({ timeS }) => timeS >= oldestS && timeS < freshS);
    this.points = kept.concat(fresh);
  }

  async #loadAnnotations() {
    const query = {
      ...this.#range(),
      channel: this.#channel,
      order: "desc",
      limit: MAX_ANNOTATIONS,
    };
    const load = async (path) => {
      const pages = await Promise.all([
        get(path, { ...query, receiver: this.#receiver }),
        get(path, { ...query, source: true }),
      ]);
      return pages.flatMap((page) => page.items).sort((a, b) => b.start.localeCompare(a.start));
    };
    [this.events, this.alerts] = await Promise.all([load("v1/events"), load("v1/alerts")]);
  }

  #range() {
    const [fromS, toS] = this.bounds();
    return { since: Math.floor(fromS), until: this.period.spanS ? null : Math.ceil(toS) };
  }

  #scoresPath() {
    return `${receiverPath(this.#channel, this.#receiver)}/scores`;
  }
}
