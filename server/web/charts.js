// Series as lines.

import { axis, colours, label } from "./plot.js";

/** @import { Figure } from "./plot.js" */
/** @import { Sample } from "./series.js" */

/** @type {Record<string, string>} What a series can be drawn against. */
export const ABSCISSAS = { iteration: "iteration", step: "step", time: "simulated time", seconds: "run time (s)" };

/**
 * @param {Figure} figure
 * @param {{ name: string, samples: Sample[] }[]} lines
 * @param {{ against: string, title: string, isLog: boolean, level?: number, hasLegend?: boolean }} look
 *   `level` is a tolerance to mark.
 */
export function drawLines(figure, lines, { against, title, isLog, level, hasLegend = true }) {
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
    xaxis: axis(ABSCISSAS[against], { exponentformat: "none" }),
    yaxis: axis(title, { type: isLog ? "log" : "linear" }),
    // The user's zoom outlives new points.
    uirevision: `${against} ${title} ${isLog}`,
  });
}

/**
 * Whether a quantity is best seen on a logarithmic scale.
 * @param {Sample[]} samples
 */
export function spansDecades(samples) {
  const values = samples.flatMap(({ value }) => value ?? []);
  return Math.min(...values) > 0 && Math.max(...values) > 300 * Math.min(...values);
}
