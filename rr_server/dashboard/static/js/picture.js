// `<server-picture>` shows a JPEG from the API. The token travels only in a header, so a picture
// cannot be an `<img>`. Those in view are fetched a few at a time. The content is in a shadow root,
// so `render` sees only the attributes, and a refresh of the page does not fetch or draw it again.

import { receiverPath, request, serverNow } from "./api.js";
import { html } from "./dom.js";
import { duration, sentence } from "./format.js";

/** A browser opens six connections to a server. The rest are left for the view's own requests. */
const MAX_AT_ONCE = 3;
/** A picture this near to the window is fetched too, so that it is there when scrolled to. */
const NEAR_VIEW = "100px";
/** How often the pictures in view are checked for being due. */
const CHECK_MS = 1000;

const inView = new Set();
const loading = new Set();
const observer = new IntersectionObserver(
  (entries) => {
    for (const { target, isIntersecting } of entries) {
      if (isIntersecting && target.isConnected) inView.add(target);
      else inView.delete(target);
    }
    check();
  },
  { rootMargin: NEAR_VIEW },
);

/** An agent sends a still this often, and the server needs a moment to store it. */
const STILL_EVERY_S = 11;
/** A still that is late is asked for again after this long. */
const RETRY_S = 4;
/** Two stills in a row have not come, so the picture is marked as old. */
const OLD_S = 25;
/** In these states an agent has no video, so even a recent still is not what it shows. */
const STATES_WITHOUT_VIDEO = ["offline", "no_signal"];

function watchPicture(picture) {
  observer.observe(picture);
}

function forgetPicture(picture) {
  observer.unobserve(picture);
  inView.delete(picture);
}

/** Starts to load the pictures that have waited longest, as far as there is room. */
function loadDue() {
  if (document.hidden) return;
  const due = [...inView].filter((one) => one.dueMs <= performance.now() && !loading.has(one));
  due.sort((a, b) => a.dueMs - b.dueMs);
  for (const picture of due.slice(0, MAX_AT_ONCE - loading.size)) {
    loading.add(picture);
    picture.load().finally(() => {
      loading.delete(picture);
      loadDue();
    });
  }
}

function check() {
  for (const picture of inView) picture.showAge();
  loadDue();
}

setInterval(check, CHECK_MS);

/** The latest still of a source or a receiver, as the API gives them. It keeps itself current. */
export function still({ channel, receiver, state }) {
  const agent = receiver ? receiverPath(channel, receiver) : `v1/channels/${channel}/source`;
  return html("server-picture", {
    path: `${agent}/still`,
    label: `The latest still of ${receiver ?? "the source"}`,
    live: STATES_WITHOUT_VIDEO.includes(state) ? "ended" : "yes",
  });
}

/** A picture that never changes. `path` is as the API gives it, with a leading slash. */
export function storedPicture(path, label) {
  return html("server-picture", { path: path.replace(/^\/+/, ""), label });
}

/** Takes the reason out of the API's "there is no still of the receiver a/b: its agent runs…". */
export function whyNoPicture(message) {
  return sentence(message.replace(/^.*?\bstill of the [^:]*: /, ""));
}

class ServerPicture extends HTMLElement {
  static observedAttributes = ["path", "live"];
  #canvas;
  #age;
  #absence;
  #timeS = null;
  /** When it should next be fetched, by `performance.now()`. */
  dueMs = 0;

  // Nothing is built before this, since most of the elements that `render` is given are discarded.
  connectedCallback() {
    if (!this.shadowRoot) this.#reset();
    watchPicture(this);
  }

  disconnectedCallback() {
    forgetPicture(this);
  }

  attributeChangedCallback(name) {
    if (!this.shadowRoot) return;
    if (name === "path") this.#reset();
    this.showAge();
    loadDue();
  }

  async load() {
    const canvas = this.#canvas;
    const found = await fetchPicture(this.getAttribute("path")).catch((error) => ({ error }));
    if (canvas !== this.#canvas) return; // The path has changed meanwhile.
    if (found.bitmap) this.#draw(found);
    // If the server only failed to answer, the last picture stays, and ages.
    else if (canvas.hidden || found.error.status === 404) this.#showAbsence(found.error);
    this.dueMs = performance.now() + 1000 * this.#waitS();
    this.showAge();
  }

  showAge() {
    const live = this.getAttribute("live");
    const ageS = serverNow() - this.#timeS;
    const isOld = Boolean(live) && this.#timeS !== null && (ageS > OLD_S || live === "ended");
    this.#canvas.part.toggle("old", isOld);
    this.#age.hidden = !isOld;
    if (isOld) this.#age.textContent = `${duration(ageS)} old`;
  }

  #reset() {
    this.#canvas = html("canvas", { part: "image", role: "img", hidden: "" });
    this.#age = html("span", { part: "age", hidden: "" });
    this.#absence = html("span", { part: "absence", hidden: "" });
    const root = this.shadowRoot ?? this.attachShadow({ mode: "open" });
    root.replaceChildren(this.#canvas, this.#age, this.#absence);
    [this.#timeS, this.dueMs] = [null, 0];
  }

  #draw({ bitmap, timeS }) {
    const { width, height } = bitmap;
    const ariaLabel = this.getAttribute("label");
    Object.assign(this.#canvas, { width, height, ariaLabel, hidden: false });
    this.#canvas.getContext("2d").drawImage(bitmap, 0, 0);
    bitmap.close();
    [this.#timeS, this.#absence.hidden] = [timeS, true];
  }

  #showAbsence(error) {
    const why = error.status === undefined ? "It cannot be decoded." : whyNoPicture(error.message);
    this.#absence.replaceChildren(
      html("span", { part: "heading" }, this.hasAttribute("live") ? "No still" : "No picture"),
      html("span", { part: "reason" }, why),
    );
    Object.assign(this.#absence, { title: why, hidden: false });
    [this.#timeS, this.#canvas.hidden] = [null, true];
  }

  #waitS() {
    if (this.#canvas.hidden) return STILL_EVERY_S;
    if (!this.hasAttribute("live")) return Infinity;
    const ageS = Math.max(serverNow() - this.#timeS, 0);
    return ageS > OLD_S ? STILL_EVERY_S : Math.max(STILL_EVERY_S - ageS, RETRY_S);
  }
}

async function fetchPicture(path) {
  const response = await request(path);
  const timeS = Date.parse(response.headers.get("Last-Modified")) / 1000 || serverNow();
  return { bitmap: await createImageBitmap(await response.blob()), timeS };
}

customElements.define("server-picture", ServerPicture);
