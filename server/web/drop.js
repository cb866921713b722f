// Files dropped anywhere on the dashboard. A bare matrix is solved, and anything else opens in the editor.

import { upload } from "./api.js";
import { h, toast } from "./dom.js";

/** @type {File[]} Dropped files on their way to the editor. */
export const handedOver = [];

/** @type {((files: File[]) => unknown) | null} */
let receiver = null;

/**
 * Gives dropped files to a page for as long as it is open.
 * @param {(files: File[]) => unknown} receive
 * @param {AbortSignal} signal
 */
export function receiveDrops(receive, signal) {
  receiver = receive;
  signal.addEventListener("abort", () => (receiver = null));
}

/** @param {File} file */
export function isMatrix(file) {
  return /\.(mtx|npz|rua|rsa|rza|rb|hb)(\.gz)?$/i.test(file.name);
}

/** @param {File} file */
export function isDeck(file) {
  return /\.data(\.gz)?$/i.test(file.name);
}

/** @param {File[]} files */
export async function openFiles(files) {
  const [first] = files;
  if (files.length === 1 && isMatrix(first)) {
    const form = new FormData();
    form.append("case", first);
    const job = await upload("jobs", form, (share) => toast(`Sending ${first.name}: ${Math.floor(100 * share)} %`));
    toast(`Solving ${first.name} with a right-hand side of ones.`);
    location.hash = `#/jobs/${job.id}`;
  } else if (first) {
    handedOver.splice(0, Infinity, ...files);
    location.hash = "#/edit";
  }
}

/**
 * The way to the same without dragging.
 * @param {string} text
 * @param {(files: File[]) => unknown} receive
 */
export function filePicker(text, receive) {
  const input = h("input", { type: "file", multiple: true, hidden: true });
  input.addEventListener("change", () => {
    receive([...(input.files ?? [])]);
    input.value = "";
  });
  return h("span", {}, h("button", { type: "button", onclick: () => input.click() }, text), input);
}

export function acceptDrops() {
  /** @type {(event: DragEvent, isOver: boolean) => boolean} */
  const take = (event, isOver) => {
    if (!event.dataTransfer?.types.includes("Files")) return false;
    event.preventDefault();
    document.body.classList.toggle("dragging", isOver);
    return true;
  };
  addEventListener("dragover", (event) => take(event, true));
  addEventListener("dragleave", (event) => take(event, event.relatedTarget !== null));
  addEventListener("drop", (event) => {
    if (take(event, false)) (receiver ?? openFiles)([...(event.dataTransfer?.files ?? [])]);
  });
}
