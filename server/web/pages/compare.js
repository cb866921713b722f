// Several jobs' histories on one plot, and what differs between the jobs.

import { ApiError, load } from "../api.js";
import { ABSCISSAS, drawLines, spansDecades, stepsThroughLoad } from "../charts.js";
import { card, Choice, h, table, update } from "../dom.js";
import { follow, paced } from "../follow.js";
import { flatten, number } from "../format.js";
import { badge, nameOf, runTime, stateOf } from "../job-parts.js";
import { Figure, loadPlotly } from "../plot.js";
import { Gathered } from "../series.js";
import { remember, setTitle } from "../visit.js";

/** @import { Job } from "../api.js" */

/** As many as the plot has colours. */
const MOST_JOBS = 8;

/** @param {import("../visit.js").Visit} visit */
export async function comparePage(visit) {
  const { root, query, signal } = visit;
  setTitle("Compare");
  void loadPlotly();
  const ids = [...new Set(query.get("jobs")?.split(",").filter(Boolean))].map(encodeURIComponent);
  if (ids.length === 0 || ids.length > MOST_JOBS) {
    throw new ApiError(400, `Tick up to ${MOST_JOBS} jobs in the list to compare them.`);
  }
  /** @type {Job[]} */
  const jobs = await Promise.all(ids.map((id) => load(`jobs/${id}`, signal)));
  const histories = jobs.map(() => new Gathered());
  const [cases, summaries] = [h("div"), h("div")];

  const render = paced(() => {
    if (histories.some((history) => history.lastSeq === 0)) return;
    const residuals = new Set(histories.flatMap((history) => [...history.residuals.keys()]));
    const monitors = new Set(histories.flatMap((history) => [...history.monitors.keys()]));
    const name = series.offer([...[...residuals].map((name) => `${name} residual`), ...monitors]).value;
    const isResidual = !monitors.has(name);
    const isLoad = jobs.every(stepsThroughLoad);
    const isInTime = histories.some((history) => history.isInTime) && !(isLoad && isResidual);
    const keys = isInTime ? ["time", "step", "seconds"] : ["iteration", "seconds"];
    by.offer(keys.map((key) => [key, isLoad && key === "time" ? "load factor" : ABSCISSAS[key]]));
    const lines = histories.map(({ residuals, monitors }, index) => ({
      name: `${letter(index)}: ${nameOf(jobs[index])}${jobs[index].state === "succeeded" ? "" : ` (${stateOf(jobs[index]).toLowerCase()})`}`,
      samples: (isResidual ? residuals.get(name.replace(/ residual$/, "")) : monitors.get(name)) ?? [],
    }));
    update(cases, card("Differences between the cases", differences(jobs)));
    update(summaries, card("Results", results(jobs)));
    const isLog = isResidual || spansDecades(lines.flatMap(({ samples }) => samples));
    return drawLines(figure, lines, { against: by.value, title: name, isLog, isLoad });
  }, signal);
  /** @type {(label: string, key: string) => Choice} */
  const choice = (label, key) =>
    new Choice(label, query.get(key), (value) => {
      remember(visit, { [key]: value });
      render();
    });
  const [series, by, figure] = [
    choice("Series", "series"),
    choice("Against", "by"),
    new Figure("Histories", signal, render),
  ];
  const plot = card("Histories", h("div", { class: "controls" }, series.element, by.element), figure.element);
  root.append(
    h("div", { class: "heading" }, h("h1", {}, "Compare")),
    h("div", { class: "stack compare" }, plot, cases, summaries),
  );

  const following = ids.map((id, index) => {
    const reload = paced(async () => {
      jobs[index] = await load(`jobs/${id}`, signal);
      render();
    }, signal);
    return follow(id, histories[index], signal, () =>
      histories[index].state === jobs[index].state ? render() : reload(),
    );
  });
  await Promise.all(following);
}

/** @param {number} index */
function letter(index) {
  return String.fromCharCode(65 + index);
}

/**
 * A row for each key of any of the tables, with its value in each.
 * @param {[string, string][][]} tables
 */
function sideBySide(tables) {
  const maps = tables.map((entries) => new Map(entries));
  const keys = new Set(maps.flatMap((map) => [...map.keys()]));
  return [...keys].map((key) => [key, ...maps.map((map) => map.get(key) ?? "–")]);
}

/** @param {Job[]} jobs */
function differences(jobs) {
  // Expectations and names do not change what is solved; the files' contents do.
  const solved = jobs.map((job) => [
    ...flatten(job.case).filter(([key]) => !/^(name$|expect\b)/.test(key)),
    ...flatten(job.provenance?.input_hashes ?? {}, "content of").map(shortHash),
  ]);
  const rows = sideBySide(solved).filter(([, ...values]) => new Set(values).size > 1);
  if (rows.length === 0) return h("p", { class: "muted" }, "They solve the same case.");
  const code = rows.map((row) => row.map((cell) => h("code", {}, cell)));
  return table(["Key", ...jobs.map((_, index) => letter(index))], code);
}

/** @type {(entry: [string, string]) => [string, string]} */
const shortHash = ([key, hash]) => [key.replace(".", " "), hash.slice(1, 9)];

/** @param {Job[]} jobs */
function results(jobs) {
  const numbers = jobs.map((job) =>
    Object.entries(job.summary).map(/** @returns {[string, string]} */ ([name, value]) => [name, number(value)]),
  );
  return table(
    ["", ...jobs.map((_, index) => letter(index))],
    [
      ["Job", ...jobs.map((job) => h("a", { href: `#/jobs/${job.id}` }, nameOf(job)))],
      ["State", ...jobs.map(badge)],
      ["Run time", ...jobs.map(runTime)],
      ...sideBySide(numbers).map(([name, ...values]) => [h("code", {}, name), ...values]),
    ],
  );
}
