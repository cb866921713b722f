// Who is signed in. The token is sent once, in a header, and the browser keeps only a cookie that scripts cannot read.

import { ApiError, load, request } from "./api.js";
import { byId, h, update } from "./dom.js";
import { setTitle } from "./visit.js";

/** @typedef {{ user: string | null, admin: boolean }} Session */

/** @type {Session | null} */
let session = null;

/** @param {Session | null} next */
function enter(next) {
  session = next;
  const leave = () => request("session", { method: "DELETE" }).finally(() => location.reload());
  const signOut = h("button", { type: "button", class: "quiet", onclick: leave }, "Sign out");
  update(byId("account"), next?.user ? [h("span", { class: "muted" }, next.user), signOut] : []);
}

/** @param {AbortSignal} signal */
export async function identify(signal) {
  if (!session) enter(await load("session", signal));
}

export function currentUser() {
  return session?.user ?? null;
}

/** @param {{ owner: string | null }} work A job or a sweep. */
export function mayChange({ owner }) {
  return session !== null && (session.admin || owner === session.user);
}

/** @param {() => unknown} signedIn */
export function signInForm(signedIn) {
  enter(null);
  setTitle("Sign in");
  const token = h("input", { type: "password", autocomplete: "current-password", required: true });
  const refusal = h("p", { class: "notice failed", role: "alert", hidden: true });
  /** @param {Event} event */
  const onsubmit = async (event) => {
    event.preventDefault();
    try {
      const text = token.value.trim();
      if (!/^[!-~]+$/.test(text)) throw new ApiError(401, "This is not a token.");
      enter(await request("session", { method: "POST", headers: { Authorization: `Bearer ${text}` } }));
      signedIn();
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      [refusal.hidden, refusal.textContent] = [false, error.message];
    }
  };
  requestAnimationFrame(() => token.focus());
  return h(
    "form",
    { class: "card sign-in", onsubmit },
    h("h1", {}, "Sign in"),
    h("label", {}, "Token", token),
    refusal,
    h("button", { class: "primary" }, "Sign in"),
    h("p", { class: "muted" }, "Whoever runs this server makes tokens with ", h("code", {}, "residua user add"), "."),
  );
}
