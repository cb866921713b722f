// How a job's name, state and progress look, on every page alike.

import { h } from "./dom.js";
import { counted, duration, settings } from "./format.js";

/** @import { Job, Progress } from "./api.js" */

/** @type {Record<string, string>} */
const ENDINGS = {
  converged: "Converged",
  end_time: "Finished",
  iteration_limit: "Not converged",
  stagnated: "Not converged",
  diverged: "Diverged",
  breakdown: "Broke down",
  time_limit: "Out of time",
  out_of_memory: "Out of memory",
  invalid_input: "Invalid input",
  expectation_missed: "Expectation missed",
  cancelled: "Cancelled",
  crashed: "Crashed",
};
/** Colour alone never tells the states apart. */
const MARKS = { queued: "○", running: "●", succeeded: "✓", failed: "✕", cancelled: "–" };

/** @param {Job} job */
export function nameOf(job) {
  if (job.sweep) return `${job.name?.trim() || job.kind}: ${settings(job.sweep.parameters)}`;
  return job.name?.trim() || `${job.kind} ${job.id.slice(0, 8)}`;
}

/**
 * The page of what a submission has made.
 * @param {Job} job
 */
export function firstPage(job) {
  return job.sweep ? `#/sweeps/${job.sweep.id}` : `#/jobs/${job.id}`;
}

/** @param {Pick<Job, "state">} job */
export function hasEnded(job) {
  return job.state !== "queued" && job.state !== "running";
}

/** @param {Pick<Job, "state" | "stop_reason">} job */
export function stateOf(job) {
  return ENDINGS[job.stop_reason ?? ""] ?? job.state.replace(/^./, (first) => first.toUpperCase());
}

/** @param {Pick<Job, "state" | "stop_reason">} job */
export function badge(job) {
  return h(
    "span",
    { class: `badge ${job.state}` },
    h("span", { "aria-hidden": "true" }, MARKS[job.state]),
    stateOf(job),
  );
}

/** @param {Pick<Job, "warnings">} job */
export function warningBadge(job) {
  return job.warnings.length > 0 && h("span", { class: "badge warning" }, counted(job.warnings.length, "warning"));
}

/** @param {Progress | null} progress */
export function progressBar(progress) {
  const { stage = "starting", fraction = null, seconds_left = null } = progress ?? {};
  const share = fraction === null ? "" : ` ${Math.floor(100 * fraction)} %`;
  const left = seconds_left === null || seconds_left < 1 ? "" : `, about ${duration(seconds_left)} left`;
  const bar = h("progress", { value: fraction ?? undefined, "aria-label": "Progress" });
  return h("span", { class: "progress" }, bar, h("span", {}, stage + share + left));
}

/**
 * What a job is doing, or how it ended.
 * @param {Job} job
 */
export function activity(job) {
  if (job.queue) return `Number ${job.queue.position} in the queue. ${job.queue.reason}`;
  return job.state === "running" ? progressBar(job.progress) : job.message;
}

/**
 * @param {Job} job
 * @returns {string}
 */
export function runTime(job) {
  if (job.provenance) return duration(job.provenance.wall_seconds);
  const seconds = job.state === "running" && job.started_at ? (Date.now() - Date.parse(job.started_at)) / 1000 : 0;
  return seconds >= 1 ? duration(seconds) : "";
}
