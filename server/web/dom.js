// Builds elements. Strings become text nodes, so nothing that a user wrote is ever read as HTML.

/** @typedef {Node | string | null | undefined | false} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean | undefined | ((event: Event) => unknown)>} attributes
 *   A function is a listener, as in `onclick`.
 * @param {...(Child | Child[])} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function h(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value !== false && value !== undefined) element.setAttribute(name, value === true ? "" : String(value));
  }
  fill(element, children.flat());
  return element;
}

/**
 * @param {Element} element
 * @param {Child[]} children
 */
export function fill(element, children) {
  element.replaceChildren(...children.filter((child) => typeof child === "string" || child instanceof Node));
}

/** @type {WeakMap<Element, string>} */
const shown = new WeakMap();

/**
 * Fills an element unless it already shows the same, so that a refresh keeps the focus and the selection.
 * @param {Element} element
 * @param {...(Child | Child[])} children
 */
export function update(element, ...children) {
  const draft = h("div", {}, ...children);
  if (shown.get(element) === draft.innerHTML) return;
  shown.set(element, draft.innerHTML);
  element.replaceChildren(...draft.childNodes);
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @param {string} title
 * @param {...(Child | Child[])} children
 */
export function card(title, ...children) {
  return h("section", { class: "card", "aria-label": title }, h("h2", {}, title), ...children);
}

/**
 * @param {string[]} headings
 * @param {Child[][]} rows
 */
export function table(headings, rows) {
  /** @type {(tag: "th" | "td", cells: Child[]) => HTMLElement} */
  const row = (tag, cells) => h("tr", {}, ...cells.map((cell) => h(tag, {}, cell)));
  const body = h("tbody", {}, ...rows.map((cells) => row("td", cells)));
  return h(
    "div",
    { class: "scrolls" },
    h("table", {}, headings.length > 0 && h("thead", {}, row("th", headings)), body),
  );
}

/** A labelled drop-down list whose options may change. */
export class Choice {
  /**
   * @param {string} label
   * @param {string | null} wanted The value to take as soon as it is offered.
   * @param {(value: string) => void} changed
   */
  constructor(label, wanted, changed) {
    this.wanted = wanted;
    /** @type {HTMLSelectElement} */
    this.select = h("select", { "aria-label": label, onchange: () => changed((this.wanted = this.select.value)) });
    this.element = h("label", { class: "choice", hidden: true }, h("span", {}, label), this.select);
  }

  /** @param {(string | [string, string])[]} options Each a value, or a value and its label. */
  offer(options) {
    const pairs = options.map((option) => (typeof option === "string" ? [option, option] : option));
    update(this.select, ...pairs.map(([value, label]) => h("option", { value }, label)));
    if (pairs.some(([value]) => value === this.wanted)) this.select.value = this.wanted ?? "";
    this.element.hidden = options.length < 2;
    return this;
  }

  get value() {
    return this.select.value;
  }
}

let toastTimer = 0;

/** @param {string} message */
export function toast(message) {
  const element = byId("toast");
  element.textContent = message;
  element.hidden = false;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (element.hidden = true), 4000 + 60 * message.length);
}
