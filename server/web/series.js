// A job's events, gathered into what the pages show.

/**
 * @typedef {{ step: number, time: number, iteration: number, seconds?: number, value: number | null }} Sample
 * @typedef {{ step: number, time: number | null }} FrameMark
 * @typedef {{ seq: number, type: string, [key: string]: any }} JobEvent
 */

/** The points of a series that are asked of the server. Twice as many are kept before they are thinned again. */
export const POINTS = 2000;

export class Gathered {
  /** @type {Map<string, Sample[]>} */
  residuals = new Map();
  /** @type {Map<string, Sample[]>} */
  monitors = new Map();
  /** @type {FrameMark[]} In the order of their steps. */
  frames = [];
  /** @type {Map<string, number>} The size of each file so far. */
  files = new Map();
  /** @type {{ level: string, message: string }[]} */
  log = [];
  /** @type {import("./api.js").Progress | null} */
  progress = null;
  state = "";
  lastSeq = 0;
  isInTime = false;

  get hasEnded() {
    return !["", "queued", "running"].includes(this.state);
  }

  /** @param {JobEvent} event */
  add(event) {
    if (event.seq <= this.lastSeq) return;
    this.lastSeq = event.seq;
    const { type, step, time, iteration, seconds, value } = event;
    if (type === "residual" || type === "monitor") {
      const all = type === "residual" ? this.residuals : this.monitors;
      all.set(event.series, extended(all.get(event.series) ?? [], { step, time, iteration, seconds, value }));
      this.isInTime ||= step > 0;
    } else if (type === "frame") {
      this.frames = [...this.frames.filter((frame) => frame.step < step), { step, time }];
    } else if (type === "artifact") {
      this.files.set(event.name, event.bytes);
    } else if (type === "log") {
      this.log.push({ level: event.level, message: event.message });
    } else if (type === "progress") {
      this.progress = { stage: event.stage, fraction: event.fraction, seconds_left: event.seconds_left };
    } else if (type === "state") {
      [this.state, this.progress] = [event.state, null];
      if (event.state === "queued" && event.message) this.log.push({ level: "info", message: event.message });
    }
  }
}

/**
 * @param {Sample[]} samples
 * @param {Sample} next
 */
function extended(samples, next) {
  // A job that starts again, or from a checkpoint, replaces what it goes over a second time.
  for (let last; (last = samples.at(-1)) && (last.step - next.step || last.iteration - next.iteration) >= 0;) {
    samples.pop();
  }
  samples.push(next);
  return samples.length > 2 * POINTS ? thinned(samples, POINTS) : samples;
}

/**
 * The ends, and the lowest and highest sample of each of equal stretches. One that is not finite counts as highest.
 * @param {Sample[]} samples
 * @param {number} points
 */
export function thinned(samples, points) {
  const [first, last] = [samples[0], samples[samples.length - 1]];
  const key = last.step > first.step ? "step" : "iteration";
  const width = (last[key] - first[key] + 1) / (points / 2 - 1);
  /** @type {Map<number, [Sample, Sample]>} */
  const extremes = new Map();
  for (const sample of samples) {
    const stretch = Math.floor((sample[key] - first[key]) / width);
    const [low, high] = extremes.get(stretch) ?? [sample, sample];
    const value = sample.value ?? Infinity;
    extremes.set(stretch, [
      value < (low.value ?? Infinity) ? sample : low,
      value > (high.value ?? Infinity) ? sample : high,
    ]);
  }
  const kept = new Set([first, last, ...[...extremes.values()].flat()]);
  return samples.filter((sample) => kept.has(sample));
}
