// Where a new job starts: an example, or the user's own files.

import { load } from "../api.js";
import { h } from "../dom.js";
import { filePicker, openFiles } from "../drop.js";
import { setTitle } from "../visit.js";

/** @import { Example } from "../api.js" */

/** @param {import("../visit.js").Visit} visit */
export async function galleryPage({ root, signal }) {
  setTitle("New job");
  /** @type {{ examples: Example[] }} */
  const { examples } = await load("examples", signal);
  const own = h(
    "section",
    { class: "dropzone" },
    h(
      "p",
      {},
      h("strong", {}, "Drop a case and its files anywhere."),
      " A bare matrix (.mtx, .npz, .rua) is solved at once.",
    ),
    h(
      "div",
      { class: "actions" },
      filePicker("Choose files", openFiles),
      h("a", { class: "button", href: "#/edit" }, "Write a case"),
    ),
  );
  root.append(h("div", { class: "heading" }, h("h1", {}, "New job")), own);
  for (const kind of new Set(examples.map((example) => example.kind))) {
    const quickFirst = examples.filter((example) => example.kind === kind).sort((a, b) => +a.long - +b.long);
    root.append(h("h2", { class: "kind" }, kind), h("div", { class: "gallery" }, quickFirst.map(tile)));
  }
}

/** @param {Example} example */
function tile(example) {
  return h(
    "a",
    { class: "tile", href: `#/edit?example=${example.name}` },
    h("strong", {}, example.title),
    h("span", { class: "about" }, example.description.replace(/\s*Long run.*/, "")),
    h(
      "span",
      { class: "muted" },
      h("code", {}, example.name),
      example.long && h("span", { class: "badge" }, "long run"),
    ),
  );
}
