// The part of a job's page that is text: its numbers, files, case and log.

import { API } from "../api.js";
import { card, h, table, update } from "../dom.js";
import { bytes, flatten, number } from "../format.js";
import { hasEnded } from "../job-parts.js";

/** @import { Job, Verdict } from "../api.js" */
/** @import { Gathered } from "../series.js" */

const MOST_LOG_LINES = 500;

export class Results {
  /** Stands in for the field where a kind has no frames. */
  picture = h("div", { class: "picture" });
  expectations = h("div", { class: "wide" });
  summary = h("div");
  files = h("div");
  case = h("div");
  log = h("div", { class: "wide" });
  element = h("div", { class: "results" }, this.expectations, this.summary, this.case, this.files, this.log);

  /**
   * @param {Job} job
   * @param {Gathered} gathered
   */
  show(job, gathered) {
    /** @type {(name: string) => string} */
    const address = (name) => `${API}jobs/${job.id}/artifacts/${encodeURIComponent(name)}`;
    const files = hasEnded(job) ? job.artifacts : [...gathered.files].map(([name, bytes]) => ({ name, bytes }));
    const pictures = files.filter(({ name }) => gathered.hasEnded && /\.(png|svg)$/.test(name));
    const images = pictures.map(({ name }) => h("img", { src: address(name), alt: name }));
    update(this.picture, images.length > 0 && gathered.frames.length === 0 && card("Result", images));

    const headings = ["", "Quantity", "Measured", "Expected", "Source"];
    update(
      this.expectations,
      job.expectations.length > 0 && card("Expectations", table(headings, job.expectations.map(verdictRow))),
    );
    const numbers = Object.entries(job.summary).map(([name, value]) => [name, number(value)]);
    const caveat = job.state !== "succeeded" && h("p", { class: "muted" }, "From a run that did not succeed.");
    update(this.summary, numbers.length > 0 && card("Summary", caveat, pairs(numbers)));
    update(this.case, card("Effective case", pairs(flatten(job.case))));

    /** @type {(name: string) => HTMLElement} */
    const link = (name) => h("a", { href: address(name), download: name }, name);
    const sorted = files
      .toSorted((a, b) => a.name.localeCompare(b.name))
      .map((file) => [link(file.name), bytes(file.bytes)]);
    const rows = hasEnded(job) ? [[link("result.json"), ""], ...sorted] : sorted;
    update(this.files, rows.length > 0 && card("Files", pairs(rows)));
    const lines = gathered.log.slice(-MOST_LOG_LINES).map(({ message }) => message);
    update(this.log, lines.length > 0 && card("Log", h("pre", { class: "scrolls" }, lines.join("\n"))));
  }
}

/** @param {import("../dom.js").Child[][]} rows */
function pairs(rows) {
  const element = table([], rows);
  element.classList.add("pairs");
  return element;
}

/** @param {Verdict} verdict */
function verdictRow({ passed, quantity, measured, expected, source }) {
  const mark = h("span", { class: `badge ${passed ? "succeeded" : "failed"}` }, passed ? "✓ Met" : "✕ Missed");
  return [mark, h("code", {}, quantity), number(measured, 8), expected, source];
}
