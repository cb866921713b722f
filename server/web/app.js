// Picks the page that the address names. All of a page's state is in its address, so links can be shared.

import { ApiError } from "./api.js";
import { byId, h, toast } from "./dom.js";
import { acceptDrops } from "./drop.js";
import { comparePage } from "./pages/compare.js";
import { editorPage } from "./pages/editor.js";
import { galleryPage } from "./pages/gallery.js";
import { jobPage } from "./pages/job.js";
import { jobsPage } from "./pages/jobs.js";
import { sweepPage } from "./pages/sweep.js";
import { identify, signInForm } from "./session.js";
import { startTheme } from "./theme.js";

/** @import { Visit } from "./visit.js" */

/** @type {[RegExp, string, (visit: Visit) => Promise<void>][]} The path, the tab that it is under, and its page. */
const ROUTES = [
  [/^\/?$/, "#/", jobsPage],
  [/^\/new$/, "#/new", galleryPage],
  [/^\/edit$/, "#/new", editorPage],
  [/^\/jobs\/([\w-]+)$/, "#/", jobPage],
  [/^\/sweeps\/([\w-]+)$/, "#/", sweepPage],
  [/^\/compare$/, "#/", comparePage],
];

let leave = new AbortController();

async function route() {
  leave.abort();
  leave = new AbortController();
  const { signal } = leave;
  const [path = "", query] = location.hash.slice(1).split("?");
  const [pattern, tab, page] = ROUTES.find(([pattern]) => pattern.test(path)) ?? [];
  for (const link of document.querySelectorAll(".top nav a")) {
    link.ariaCurrent = link.getAttribute("href") === tab ? "page" : null;
  }
  const root = h("div", { class: "page" });
  byId("page").replaceChildren(root);
  try {
    await identify(signal);
    if (!pattern || !page) throw new ApiError(404, "There is no page at this address.");
    await page({ root, signal, id: pattern.exec(path)?.[1] ?? "", query: new URLSearchParams(query) });
  } catch (error) {
    if (signal.aborted) return;
    if (!(error instanceof ApiError)) throw error;
    if (error.status === 401) return askToSignIn();
    leave.abort();
    const back = h("a", { class: "button", href: "#/" }, "Back to the jobs");
    root.replaceChildren(h("section", { class: "empty" }, h("h1", {}, error.message), back));
  }
}

/** The address stays, so the page that was asked for opens afterwards. */
function askToSignIn() {
  leave.abort();
  byId("page").replaceChildren(signInForm(route));
}

addEventListener("hashchange", () => {
  scrollTo(0, 0);
  byId("page").focus({ preventScroll: true });
  void route();
});
// A refusal of something that the user asked for is shown; a request that a page left behind is not.
addEventListener("unhandledrejection", (event) => {
  if (event.reason?.status === 401) askToSignIn();
  else if (event.reason instanceof ApiError) toast(event.reason.message);
  if (event.reason instanceof ApiError || event.reason?.name === "AbortError") event.preventDefault();
});
startTheme();
acceptDrops();
void route();
