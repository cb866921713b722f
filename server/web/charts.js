// Series as lines.

import { setting, settings } from "./format.js";
import { axis, colours, label } from "./plot.js";

/** @import { SweepRow } from "./api.js" */
/** @import { Figure } from "./plot.js" */
/** @import { Sample } from "./series.js" */

/** @type {Record<string, string>} What a series can be drawn against. */
export const ABSCISSAS = { iteration: "iteration", step: "step", time: "simulated time", seconds: "run time (s)" };

/**
 * @param {Figure} figure
 * @param {{ name: string, samples: Sample[] }[]} lines
 * @param {{ against: string, title: string, isLog: boolean, level?: number, hasLegend?: boolean, isLoad?: boolean }} look
 *   `level` is a tolerance to mark. `isLoad` says that the samples' time is a load factor.
 */
export function drawLines(figure, lines, { against, title, isLog, level, hasLegend = true, isLoad }) {
  const key = /** @type {keyof Sample} */ (against);
  /** @type {object[]} */
  const traces = lines.map(({ name, samples }) => ({
    type: "scatter",
    mode: samples.length <= 40 ? "lines+markers" : "lines",
    name: label(name),
    line: { width: 1.75 },
    marker: { size: 5 },
    x: samples.map((sample) => sample[key] ?? null),
    y: samples.map(({ value }) => (isLog && value === 0 ? null : value)),
    yhoverformat: ".6~g",
  }));
  const places = lines.flatMap(({ samples }) => [samples[0], samples.at(-1)].map((sample) => sample?.[key] ?? 0));
  if (level && places.length > 0) {
    const [x, line] = [[Math.min(...places), Math.max(...places)], { dash: "dot", width: 1, color: colours().ink }];
    traces.push({ type: "scatter", mode: "lines", name: "tolerance", hoverinfo: "skip", line, x, y: [level, level] });
  }
  return figure.draw(traces, {
    showlegend: hasLegend,
    hovermode: "x unified",
    xaxis: axis(isLoad && against === "time" ? "load factor" : ABSCISSAS[against], { exponentformat: "none" }),
    yaxis: axis(title, { type: isLog ? "log" : "linear" }),
    // The user's zoom outlives new points.
    uirevision: `${against} ${title} ${isLog}`,
  });
}

/**
 * One line for each combination of the other keys. A run that did not succeed is a cross beside the line.
 * @param {Figure} figure
 * @param {SweepRow[]} rows
 * @param {string} key
 * @param {string} quantity
 */
export function drawSweep(figure, rows, key, quantity) {
  const isNumeric = rows.every((row) => typeof row.parameters[key] === "number");
  /** @type {(row: SweepRow) => number | string} */
  const place = (row) => (isNumeric ? Number(row.parameters[key]) : label(setting(row.parameters[key])));
  const known = rows.filter((row) => typeof row.summary[quantity] === "number");
  if (isNumeric) known.sort((a, b) => Number(place(a)) - Number(place(b)));
  /** @type {(alike: SweepRow[], look: object) => object} */
  const trace = (alike, look) => {
    const y = alike.map((row) => row.summary[quantity]);
    return { type: "scatter", x: alike.map(place), y, yhoverformat: ".6~g", ...look };
  };
  /** @param {SweepRow} row */
  const others = (row) => settings(Object.fromEntries(Object.entries(row.parameters).filter(([name]) => name !== key)));
  const [good, bad] = [true, false].map((is) => known.filter((row) => (row.state === "succeeded") === is));
  const traces = [...Map.groupBy(good, others)].map(([name, alike]) =>
    trace(alike, { mode: "lines+markers", name: label(name || quantity), showlegend: name !== "" }),
  );
  const cross = { symbol: "x", size: 9, color: colours().ink };
  if (bad.length > 0) traces.push(trace(bad, { mode: "markers", name: "did not succeed", marker: cross }));
  /** @type {(values: number[]) => string} */
  const scale = (values) =>
    Math.min(...values) > 0 && Math.max(...values) >= 16 * Math.min(...values) ? "log" : "linear";
  const places = [...new Set(rows.map(place))];
  const across = isNumeric ? { type: scale(places.map(Number)) } : { type: "category", categoryarray: places };
  return figure.draw(traces, {
    showlegend: true,
    xaxis: axis(key, { ...across, ...(isNumeric && places.length <= 12 && { tickvals: places }) }),
    yaxis: axis(quantity, { type: scale(known.map((row) => Number(row.summary[quantity]))) }),
  });
}

/**
 * Whether a job steps through a load, whose factor it reports as the time, and counts its iterations through all steps.
 * @param {{ case: Record<string, any> }} job
 */
export function stepsThroughLoad(job) {
  return (job.case.load ?? job.case.solid) !== undefined && !job.case.time;
}

/**
 * Whether a quantity is best seen on a logarithmic scale.
 * @param {Sample[]} samples
 */
export function spansDecades(samples) {
  const values = samples.flatMap(({ value }) => value ?? []);
  return Math.min(...values) > 0 && Math.max(...values) > 300 * Math.min(...values);
}
