// plotly.js, loaded when it is first needed, in the page's colours.

import { pause } from "./api.js";
import { h } from "./dom.js";
import { isDark } from "./theme.js";

/** @typedef {typeof import("plotly.js")} Plotly */

/** @type {Promise<Plotly> | undefined} */
let library;

/** @returns {Promise<Plotly>} */
export function loadPlotly() {
  library ??= (async () => {
    for (;;) {
      const script = h("script", { src: "assets/plotly-3.0.1.js" });
      await new Promise((done) => {
        script.onload = script.onerror = done;
        document.head.append(script);
      });
      if ("Plotly" in window) return /** @type {Plotly} */ (window.Plotly);
      script.remove();
      await pause(1000, new AbortController().signal);
    }
  })();
  return library;
}

/**
 * plotly.js reads tags, entities and `%{…}` in labels. This is the label that shows `text` as it is.
 * @param {string} text
 */
export function label(text) {
  return text.replace(/[&<>%$]/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function colours() {
  return isDark()
    ? { ink: "#c5ccd8", grid: "#2a313d", paper: "#181d26", lines: DARK_LINES }
    : { ink: "#414a59", grid: "#e6e9ef", paper: "#ffffff", lines: LIGHT_LINES };
}
const LIGHT_LINES = ["#2563c9", "#d9730d", "#0e8f72", "#b5379a", "#7a5af5", "#a08400", "#d03c3c", "#5b6676"];
const DARK_LINES = ["#6ea8ff", "#ffa552", "#3fd0ab", "#ef84d6", "#b09cff", "#e2c94c", "#ff7b7b", "#a5b0c0"];

/**
 * @param {string} title
 * @param {object} more
 */
export function axis(title, more = {}) {
  const { grid } = colours();
  const look = { gridcolor: grid, linecolor: grid, zeroline: false, automargin: true, exponentformat: "power" };
  return { title: { text: label(title), standoff: 8 }, ...look, ...more };
}

/** One plot. It follows its element's size, and is released when the user leaves the page. */
export class Figure {
  /**
   * @param {string} description For screen readers.
   * @param {AbortSignal} signal
   * @param {() => void} redraw Called when the theme changes.
   */
  constructor(description, signal, redraw) {
    this.element = h("div", { class: "figure", role: "figure", "aria-label": description });
    this.signal = signal;
    addEventListener("themechange", redraw, { signal });
    const observer = new ResizeObserver(redraw);
    observer.observe(this.element);
    signal.addEventListener("abort", async () => {
      observer.disconnect();
      // Not at once: plotly.js may still have work queued for it.
      const plotly = await library;
      setTimeout(() => plotly?.purge(this.element), 1000);
    });
  }

  /**
   * @param {object[]} traces
   * @param {object} layout
   */
  async draw(traces, layout) {
    const plotly = await loadPlotly();
    const { clientWidth: width, clientHeight: height } = this.element;
    if (this.signal.aborted || width === 0) return;
    const { ink, paper, lines } = colours();
    const isTouch = matchMedia("(hover: none)").matches;
    const look = {
      width,
      height,
      paper_bgcolor: paper,
      plot_bgcolor: paper,
      colorway: lines,
      font: { color: ink, family: "system-ui, sans-serif", size: 12 },
      margin: { l: 50, r: 12, t: 24, b: 40 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hoverlabel: { namelength: -1 },
      // On a touch screen, dragging scrolls the page.
      ...(isTouch && { dragmode: /** @type {const} */ (false) }),
    };
    /** @type {import("plotly.js").ModeBarDefaultButtons[]} */
    const modeBarButtonsToRemove = ["select2d", "lasso2d", "zoomIn2d", "zoomOut2d", "autoScale2d"];
    const whole = /** @type {object} */ ({ ...look, ...layout });
    // Without a pointer the tools would always show, over the legend.
    const displayModeBar = isTouch ? false : "hover";
    await plotly.react(this.element, traces, whole, { displaylogo: false, displayModeBar, modeBarButtonsToRemove });
  }
}
