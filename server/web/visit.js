// What a page is given, and what it may do to the address and the title.

/**
 * @typedef {object} Visit
 * @property {HTMLElement} root Where the page goes.
 * @property {AbortSignal} signal Aborted when the user leaves.
 * @property {string} id The id in the path, if there is one.
 * @property {URLSearchParams} query
 */

/**
 * Records a choice in the address without leaving the page. An empty value removes its key.
 * @param {Visit} visit
 * @param {Record<string, string>} choices
 */
export function remember({ query, signal }, choices) {
  for (const [key, value] of Object.entries(choices)) {
    if (value) query.set(key, value);
    else query.delete(key);
  }
  const path = location.hash.split("?")[0] || "#/";
  if (!signal.aborted) history.replaceState(null, "", query.size ? `${path}?${query}` : path);
}

/** @param {string} title */
export function setTitle(title) {
  document.title = `${title} · Residua`;
}
