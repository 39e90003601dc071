// Saves a file that was fetched with the token, which a plain link could not send.

import { html } from "./dom.js";

/** The browser gets this long to save the file before its memory is released. */
const DOWNLOAD_URL_MS = 60_000;

export function download(blob, name) {
  const href = URL.createObjectURL(blob);
  html("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_URL_MS);
}
