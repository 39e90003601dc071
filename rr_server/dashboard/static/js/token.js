// Keeps the user's token. It is sent as a header, and never put in a URL or a cookie.

const KEY = "rrvqm.token";
let token = null;
useStorage(() => {
  token = sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY);
});

export function currentToken() {
  return token;
}

/** Keeps the token until the tab closes or, with `remember`, until the user signs out. */
export function keepToken(value, remember) {
  forgetToken();
  token = value;
  useStorage(() => (remember ? localStorage : sessionStorage).setItem(KEY, value));
}

export function forgetToken() {
  token = null;
  useStorage(() => {
    sessionStorage.removeItem(KEY);
    localStorage.removeItem(KEY);
  });
}

function useStorage(use) {
  try {
    use();
  } catch {
    // The browser forbids storage, so the token lasts as long as the page.
  }
}
