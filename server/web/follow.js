// Follows a job's events to their end: over a WebSocket where that works, and by held requests elsewhere.

import { API, load, pause } from "./api.js";
import { POINTS } from "./series.js";

/** @import { Gathered } from "./series.js" */

/** A proxy that blocks WebSockets may say nothing at all. */
const OPENING_MILLISECONDS = 3000;
const RETRY_SOCKET_MILLISECONDS = 60_000;

/**
 * @param {string} id
 * @param {Gathered} gathered
 * @param {AbortSignal} signal
 * @param {() => void} changed
 */
export async function follow(id, gathered, signal, changed) {
  let socketAt = 0;
  for (let wait = 0; ;) {
    // What was missed comes thinned, however much it is.
    const page = await load(`jobs/${id}/history?after=${gathered.lastSeq}&points=${POINTS}&wait=${wait}`, signal);
    for (const event of page.events) gathered.add(event);
    changed();
    if (gathered.hasEnded) return;
    if (Date.now() >= socketAt && !(await stream(id, gathered, signal, changed))) {
      socketAt = Date.now() + RETRY_SOCKET_MILLISECONDS;
    }
    if (gathered.hasEnded) return;
    wait = Date.now() < socketAt ? 25 : 0;
    await pause(250, signal);
  }
}

/**
 * Resolves when the socket closes, to whether it ever opened.
 * @param {string} id
 * @param {Gathered} gathered
 * @param {AbortSignal} signal
 * @param {() => void} changed
 * @returns {Promise<boolean>}
 */
function stream(id, gathered, signal, changed) {
  const address = new URL(`${API}jobs/${id}/stream?after=${gathered.lastSeq}`, location.href);
  const socket = new WebSocket(address.href.replace(/^http/, "ws"));
  const close = () => socket.close();
  const impatience = setTimeout(close, OPENING_MILLISECONDS);
  let hasOpened = false;
  signal.addEventListener("abort", close);
  socket.onopen = () => {
    hasOpened = true;
    clearTimeout(impatience);
  };
  socket.onmessage = ({ data }) => {
    gathered.add(JSON.parse(data));
    changed();
  };
  return new Promise((closed) => {
    socket.onclose = () => {
      signal.removeEventListener("abort", close);
      closed(hasOpened);
    };
  });
}

/**
 * Calls `work` soon after each request for it, but never twice at once, and leaves the page time between calls.
 * @param {() => unknown} work
 * @param {AbortSignal} signal
 * @param {number} milliseconds
 */
export function paced(work, signal, milliseconds = 200) {
  let [isWanted, isBusy] = [false, false];
  const drain = async () => {
    isBusy = true;
    try {
      while (isWanted && !signal.aborted) {
        isWanted = false;
        await work();
        await pause(milliseconds, signal);
      }
    } finally {
      isBusy = false;
    }
  };
  return () => {
    isWanted = true;
    if (!isBusy) void drain();
  };
}
