// Refreshes a view periodically, and reports when its data has gone stale.

/** A refresh may be this late before the view counts as stale, so one slow answer is tolerated. */
const GRACE_MS = 6000;
/** The longest wait between refreshes, however slow the server is. */
const MAX_WAIT_MS = 15_000;
/** The wait is at least this multiple of a refresh's duration, leaving the server time to score. */
const WAIT_PER_REFRESH_TIME = 8;

export class Poller {
  #refresh;
  #intervalMs;
  #onChange;
  #timer = null;
  #busy = false;
  #stopped = false;
  #dueMs = Date.now();
  #lastWorkMs = 0;
  /** The current wait between refreshes. */
  waitMs = 0;
  /** When the last refresh succeeded, in ms; null before the first. */
  updatedMs = null;
  /** Why the last refresh failed; null if it did not. */
  error = null;

  constructor(refresh, intervalMs, onChange) {
    this.#refresh = refresh;
    this.#intervalMs = intervalMs;
    this.#onChange = onChange;
  }

  get isStale() {
    return this.error !== null || (!document.hidden && Date.now() > this.#dueMs + GRACE_MS);
  }

  async poll() {
    if (this.#busy || this.#stopped) return;
    clearTimeout(this.#timer);
    this.#busy = true;
    const startedMs = performance.now();
    try {
      await this.#refresh();
      this.error = null;
    } catch (error) {
      // An error with no HTTP status is a bug in the dashboard itself.
      if (error.status === undefined) console.error(error);
      this.error = error;
    }
    this.#busy = false;
    if (this.#stopped) return;
    this.waitMs = this.#intervalMs;
    if (!this.error) {
      // Back off by the shorter of the last two refreshes, so that one slow answer changes nothing.
      const workMs = performance.now() - startedMs;
      const backoffMs = WAIT_PER_REFRESH_TIME * Math.min(workMs, this.#lastWorkMs);
      this.#lastWorkMs = workMs;
      this.waitMs = Math.min(Math.max(this.waitMs, backoffMs), MAX_WAIT_MS);
      this.updatedMs = Date.now();
      this.#dueMs = this.updatedMs + this.waitMs + workMs;
    }
    // A background tab only needs to keep the count in its title up to date.
    this.#timer = setTimeout(() => this.poll(), document.hidden ? MAX_WAIT_MS : this.waitMs);
    this.#onChange();
  }

  stop() {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }
}
