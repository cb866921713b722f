// The field as it evolves. It knows frames, and nothing of the kinds that make them.

import { ApiError, load, pause } from "../api.js";
import { card, Choice, h } from "../dom.js";
import { paced } from "../follow.js";
import { number } from "../format.js";
import { Figure } from "../plot.js";
import { remember } from "../visit.js";
import { AXES, drawLine, drawPlane, drawSurface } from "./draw.js";
import { boxAround, colourRange, decodeFrame } from "./frame.js";
import { cutaway, isosurface } from "./surfaces.js";

/** @import { FrameMark } from "../series.js" */
/** @import { Visit } from "../visit.js" */
/** @import { Frame } from "./frame.js" */

const SCALES = ["Auto", "Viridis", "Cividis", "Blue-red", "Hot", "Greys"];
/** @type {[string, string][]} */
const RANGES = [
  ["auto", "Auto"],
  ["whole", "Min to max"],
  ["held", "Hold"],
];
const FRAMES_KEPT = 64;
const PLAY_MILLISECONDS = 90;

export class FieldViewer {
  /** @type {FrameMark[]} */
  marks = [];
  /** @type {Map<string, Frame>} */
  loaded = new Map();
  /** @type {{ variable: string, range: [number, number] } | null} What was drawn last. */
  last = null;
  isPlaying = false;
  clock = "t";
  /** @type {number[][] | undefined} The box around all surfaces so far, for frames without a lattice. */
  box;

  /** @param {Visit} visit */
  constructor(visit) {
    const { query, signal } = (this.visit = visit);
    /** The step that the user chose; without one, the view follows the newest frame. */
    this.step = query.has("step") ? Number(query.get("step")) : null;
    this.redraw = paced(() => this.draw(), signal, 15);
    /** @type {(label: string, key: string) => Choice} */
    const choice = (label, key) => new Choice(label, query.get(key), (value) => this.choose(key, value));
    this.variable = choice("Variable", "variable");
    this.view = choice("View", "view");
    this.across = choice("Across", "across");
    this.scale = choice("Colours", "colours");
    this.range = choice("Range", "range");
    this.figure = new Figure("Field", signal, this.redraw);

    this.place = h("input", {
      type: "range",
      min: 0,
      max: 100,
      value: query.get("at") ?? 50,
      "aria-label": "Position",
    });
    this.place.addEventListener("input", this.redraw);
    this.place.addEventListener("change", () => this.choose("at", this.place.value));
    this.placeText = h("output");
    this.placeRow = h("div", { class: "slider" }, this.place, this.placeText);
    this.time = h("input", { type: "range", min: 0, "aria-label": "Time" });
    this.time.addEventListener("input", () => this.goTo(this.time.valueAsNumber));
    this.time.addEventListener("change", () => this.choose("step", String(this.step ?? "")));
    this.timeText = h("output");
    this.play = h("button", { type: "button", onclick: () => this.playOrPause() }, "Play");
    this.timeRow = h("div", { class: "slider" }, this.play, this.time, this.timeText);
    this.note = h("p", { class: "muted" });

    const choices = [this.variable, this.view, this.across, this.scale, this.range].map(({ element }) => element);
    const controls = h("div", { class: "controls" }, choices);
    this.element = card("Field", controls, this.figure.element, this.placeRow, this.timeRow, this.note);
    this.element.classList.add("field");
    this.element.hidden = this.placeRow.hidden = this.timeRow.hidden = true;
  }

  /**
   * @param {FrameMark[]} marks
   * @param {boolean} isLoad Whether their time is a load factor.
   */
  show(marks, isLoad) {
    this.clock = isLoad ? "load factor" : "t";
    if (marks === this.marks) return;
    this.marks = marks;
    this.element.hidden = marks.length === 0;
    this.redraw();
  }

  /**
   * @param {string} key
   * @param {string} value
   */
  choose(key, value) {
    remember(this.visit, { [key]: value });
    this.redraw();
  }

  get index() {
    const chosen = this.marks.findIndex((mark) => mark.step >= (this.step ?? Infinity));
    return chosen < 0 ? this.marks.length - 1 : chosen;
  }

  /** @param {number} index */
  goTo(index) {
    this.step = index < this.marks.length - 1 ? this.marks[index].step : null;
    this.redraw();
  }

  async playOrPause() {
    this.isPlaying = !this.isPlaying;
    if (!this.isPlaying) return;
    this.play.textContent = "Pause";
    for (let index = this.step === null ? 0 : this.index; this.isPlaying && index < this.marks.length; index++) {
      await this.frame(this.marks[index]);
      this.goTo(index);
      await pause(PLAY_MILLISECONDS, this.visit.signal);
    }
    [this.isPlaying, this.play.textContent] = [false, "Play"];
    this.choose("step", String(this.step ?? ""));
  }

  /** @param {FrameMark} mark */
  async frame({ step, time }) {
    const { id, signal } = this.visit;
    const key = `${step} ${time}`;
    const frame = this.loaded.get(key) ?? decodeFrame(await load(`jobs/${id}/frames/${step}`, signal));
    this.loaded.set(key, frame);
    if (this.loaded.size > FRAMES_KEPT) this.loaded.delete([...this.loaded.keys()][0]);
    return frame;
  }

  async draw() {
    const mark = this.marks[this.index];
    if (!mark) return;
    this.timeRow.hidden = this.marks.length < 2;
    this.time.max = String(this.marks.length - 1);
    this.time.value = String(this.index);
    try {
      const frame = await this.frame(mark);
      this.timeText.value = mark.time === null ? `iteration ${mark.step}` : `${this.clock} = ${number(mark.time, 4)}`;
      this.time.ariaValueText = this.timeText.value;
      this.offerChoices(frame);
      await this.drawFrame(frame);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      this.note.textContent = error.message;
    }
  }

  /** @param {Frame} frame */
  offerChoices({ variables, lattice, surfaces }) {
    const dimensions = lattice?.axes.length ?? 0;
    const ofLattice = [[], ["Line"], ["Plane"], ["Slice", "Cutaway", "Isosurface"]][dimensions];
    this.variable.offer(variables.map(({ name }) => name));
    this.view.offer([...(surfaces ? [surfaces[0].edges ? "Mesh" : "Surface"] : []), ...ofLattice]);
    const [isCut, isColoured] = [["Slice", "Cutaway"].includes(this.view.value), this.view.value !== "Line"];
    this.across.offer(isCut ? ["z", "y", "x"] : ["z"]);
    this.scale.offer(isColoured ? SCALES : []);
    this.range.offer(isColoured ? RANGES : []);
    this.placeRow.hidden = !isCut && this.view.value !== "Isosurface";
  }

  /** @param {Frame} frame */
  drawFrame({ variables, lattice, surfaces }) {
    const which = variables.findIndex(({ name }) => name === this.variable.value);
    const [variable, view] = [variables[which], this.view.value];
    const surface = ["Surface", "Mesh"].includes(view) ? surfaces?.[which] : undefined;
    const { axes = [], fullShape = [] } = lattice ?? {};
    const values = lattice?.values[which] ?? new Float32Array();

    const held = this.range.value === "held" && this.last?.variable === variable.name ? this.last.range : null;
    const range = held ?? colourRange(surface?.values ?? values, variable, this.range.value === "whole");
    this.last = { variable: variable.name, range };
    const scale = this.scale.value !== "Auto" ? this.scale.value : variable.signed ? "Blue-red" : "Viridis";
    const colouring = { name: variable.name, scale, range };
    const shape = axes.map((along) => along.length).join(" × ");
    const reduction =
      surface || shape === fullShape.join(" × ") ? "" : ` Averaged from ${fullShape.join(" × ")} to ${shape} points.`;
    this.note.textContent = `Values run from ${number(variable.min, 4)} to ${number(variable.max, 4)}.${reduction}`;

    if (surface?.edges) {
      if (axes.length === 2) return drawPlane(this.figure, axes, values, { across: 2, index: 0 }, colouring, surface);
      // The lattice stops short of the mesh's sides, and the mesh is cut open.
      const ends = axes.map((along) => [along[0], along[along.length - 1]]);
      return drawSurface(this.figure, surface, boxAround(surface, ends), colouring, false);
    }
    if (surface && !lattice) this.box = boxAround(surface, this.box);
    if (surface) return drawSurface(this.figure, surface, lattice?.axes ?? this.box, colouring, true);
    if (view === "Line") return drawLine(this.figure, axes[0], values, variable.name);
    if (view === "Plane") return drawPlane(this.figure, axes, values, { across: 2, index: 0 }, colouring);
    const share = this.place.valueAsNumber / 100;
    if (view === "Isosurface") {
      const level = range[0] + share * (range[1] - range[0]);
      this.placeText.value = `level ${number(level, 3)}`;
      return drawSurface(this.figure, isosurface(axes, values, level), axes, colouring, true);
    }
    const across = AXES.indexOf(this.across.value);
    const index = Math.round(share * (axes[across].length - 1));
    this.placeText.value = `${AXES[across]} = ${number(axes[across][index], 3)}`;
    if (view === "Slice") return drawPlane(this.figure, axes, values, { across, index }, colouring);
    return drawSurface(this.figure, cutaway(axes, values, across, index), axes, colouring, false);
  }
}
