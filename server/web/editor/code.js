// A plain text area over a coloured copy of its text, which carries the line numbers and the marks.

import { fill, h } from "../dom.js";
import { TOKENS } from "./context.js";

/** Past this many characters, colouring would slow typing. */
const MOST_COLOURED = 50_000;

export class CodeEditor {
  input = h("textarea", { "aria-label": "Case", spellcheck: "false", autocapitalize: "off", autocomplete: "off" });
  copy = h("div", { class: "lines", "aria-hidden": "true" });
  element = h("div", { class: "code" }, this.copy, this.input);
  /** @type {number[]} */
  marked = [];

  constructor() {
    this.input.addEventListener("input", () => this.paint());
  }

  get text() {
    return this.input.value;
  }

  set text(text) {
    this.input.value = text;
    this.input.setSelectionRange(0, 0);
    this.paint();
  }

  /** @param {number[]} lines Counted from 1. */
  mark(lines) {
    this.marked = lines;
    [...this.copy.children].forEach((line, index) => line.classList.toggle("faulty", lines.includes(index + 1)));
  }

  /** @param {number} line */
  goTo(line) {
    const end = this.text.split("\n", line).join("\n").length;
    this.input.focus();
    this.input.setSelectionRange(end, end);
    this.copy.children[line - 1]?.scrollIntoView({ block: "nearest" });
  }

  paint() {
    const isColoured = this.text.length <= MOST_COLOURED;
    const lines = this.text.split("\n").map((line) => h("div", {}, isColoured ? coloured(line) : line));
    fill(this.copy, lines);
    this.mark(this.marked);
  }
}

/** @param {string} line */
function coloured(line) {
  const parts = [];
  let done = 0;
  for (const { 0: token, 1: comment, 2: string, index } of line.matchAll(TOKENS)) {
    const isNumber = /^([+-]?\d|\.\d|true\b|false\b)/.test(line.slice(index, index + 6));
    const kind = comment ? "comment" : string ? "string" : isNumber ? "number" : "";
    if (!kind) continue;
    parts.push(line.slice(done, index), h("span", { class: kind }, token));
    done = index + token.length;
  }
  return [...parts, line.slice(done)];
}
