// Fetches the pictures that are in view, a few at a time. The token travels only in a header, so a
// picture cannot be an `<img>`. A picture here is a `<server-picture>`: see picture.js.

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

export function watchPicture(picture) {
  observer.observe(picture);
}

export function forgetPicture(picture) {
  observer.unobserve(picture);
  inView.delete(picture);
}

/** Starts to load the pictures that have waited longest, as far as there is room. */
export function loadDue() {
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
