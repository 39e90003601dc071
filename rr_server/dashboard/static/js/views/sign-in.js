// The sign-in page, which asks for a token.

import { html } from "../dom.js";
import { keepToken } from "../token.js";
import { notice } from "../widgets.js";

/** `refusal` says why the last token was turned down, if one was. */
export function signInView(refusal, onEntered) {
  document.title = "Sign in · rrvqm";
  // The inputs have no name, so the token could not reach a URL even if the form were submitted.
  const token = html("input", {
    id: "token",
    type: "password",
    required: "",
    autofocus: "",
    autocomplete: "current-password",
    placeholder: "rrvqm_…",
    pattern: "\\s*[!-~]+\\s*",
    title: "The whole token, as rrvqm token create printed it",
  });
  const remember = html("input", { type: "checkbox" });
  const element = html(
    "form.card.sign-in",
    html("h1", "Sign in"),
    html("p.muted", "This server needs a token with the read, operator or admin scope."),
    refusal && notice("critical", refusal),
    html("label", { for: "token" }, "Token"),
    token,
    html("label.check", remember, "Remember on this device"),
    // A browser's secure contexts are HTTPS and this machine.
    !isSecureContext &&
      html(
        "label.check",
        html("input", { type: "checkbox", required: "" }),
        "Send the token unencrypted, since this page is not HTTPS",
      ),
    html("button.primary", "Sign in"),
    html(
      "p.muted",
      "To make one, with the server's ",
      html("code", "--redis"),
      " or ",
      html("code", "--data-dir"),
      ":",
    ),
    html("pre", "rrvqm token create NAME --scope operator"),
  );
  element.addEventListener("submit", (event) => {
    event.preventDefault();
    keepToken(token.value.trim(), remember.checked);
    onEntered();
  });
  return { page: null, element };
}
