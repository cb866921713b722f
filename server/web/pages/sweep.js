// A sweep: its parameters against its jobs' summaries.

import { API, load, nextRefresh, post } from "../api.js";
import { drawSweep } from "../charts.js";
import { card, Choice, h, table, update } from "../dom.js";
import { paced } from "../follow.js";
import { counted, number, setting, settings } from "../format.js";
import { badge, hasEnded, warningBadge } from "../job-parts.js";
import { Figure, loadPlotly } from "../plot.js";
import { mayChange } from "../session.js";
import { remember, setTitle } from "../visit.js";

/** @import { Sweep, SweepRow } from "../api.js" */

/** @param {import("../visit.js").Visit} visit */
export async function sweepPage(visit) {
  const { root, id, query, signal } = visit;
  void loadPlotly();
  /** @type {Sweep} */
  let sweep = await load(`sweeps/${id}`, signal);
  const name = sweep.name?.trim() || `${sweep.kind} sweep ${id.slice(0, 8)}`;
  setTitle(name);
  const [facts, buttons] = [h("p", { class: "muted facts" }), h("div", { class: "actions" })];
  const [runs, orders] = [h("div"), h("div")];

  /** @type {(action: string, body?: object) => () => Promise<void>} */
  const act = (action, body) => async () => {
    sweep = await post(`sweeps/${id}/${action}`, body);
    render();
  };
  const render = paced(() => {
    update(facts, factsOf(sweep));
    update(buttons, actions(sweep, act));
    update(runs, card("Runs", runTable(sweep)));
    update(orders, sweep.convergence.length > 0 && card("Convergence", convergenceTable(sweep)));
    plot.hidden = sweep.quantities.length === 0;
    quantity.wanted ??= sweep.convergence[0]?.quantity ?? null;
    const [y, x] = [quantity.offer(sweep.quantities).value, against.offer(sweep.keys).value];
    return drawSweep(figure, sweep.rows, x, y);
  }, signal);
  /** @type {(label: string, key: string) => Choice} */
  const choice = (label, key) =>
    new Choice(label, query.get(key), (value) => {
      remember(visit, { [key]: value });
      render();
    });
  const [quantity, against] = [choice("Quantity", "quantity"), choice("Against", "by")];
  const figure = new Figure("Sweep", signal, render);
  const plot = card("Plot", h("div", { class: "controls" }, quantity.element, against.element), figure.element);
  root.append(
    h("div", { class: "heading" }, h("div", {}, h("h1", {}, name), facts), buttons),
    h("div", { class: "stack sweep" }, plot, orders, runs),
  );
  for (;;) {
    render();
    do await nextRefresh(signal);
    while (sweep.rows.every(hasEnded));
    sweep = await load(`sweeps/${id}`, signal);
  }
}

/** @param {Sweep} sweep */
function factsOf({ kind, owner, rows }) {
  const counts = [...Map.groupBy(rows, (row) => row.state)].map(([state, alike]) => `${alike.length} ${state}`);
  return [kind, owner, `${counted(rows.length, "run")}: ${counts.join(", ")}`].filter(Boolean).join(" · ");
}

/**
 * @param {Sweep} sweep
 * @param {(action: string, body?: object) => () => unknown} act
 */
function actions(sweep, act) {
  const table = h("a", { class: "button", href: `${API}sweeps/${sweep.id}?format=csv`, download: "sweep.csv" }, "CSV");
  if (!mayChange(sweep)) return [table];
  const [failed, cancelled] = ["failed", "cancelled"].map((state) => sweep.rows.some((row) => row.state === state));
  const again = act("rerun", { cancelled: !failed });
  return [
    table,
    (failed || cancelled) && h("button", { onclick: again }, `Run the ${failed ? "failed" : "cancelled"} again`),
    !sweep.rows.every(hasEnded) && h("button", { class: "danger", onclick: act("cancel") }, "Cancel all"),
  ];
}

/** @param {Sweep} sweep */
function runTable({ keys, quantities, rows }) {
  /** @param {SweepRow} row */
  const cells = (row) => [
    h("a", { href: `#/jobs/${row.job}` }, row.job.slice(0, 8)),
    ...keys.map((key) => h("code", {}, setting(row.parameters[key]))),
    h("span", { title: row.message ?? undefined }, badge(row), " ", warningBadge(row)),
    ...quantities.map((name) => (name in row.summary ? number(row.summary[name]) : "")),
  ];
  return table(["Job", ...keys, "State", ...quantities], rows.map(cells));
}

/** @param {Sweep} sweep */
function convergenceTable({ keys, convergence }) {
  const rows = convergence.map(({ quantity, key, fixed, order, extrapolated, finest, note }) => [
    h("code", {}, quantity),
    order === null ? h("span", { class: "muted" }, "none") : order.toFixed(2),
    number(finest, 8),
    extrapolated === null ? "" : number(extrapolated, 8),
    ...(keys.length > 1 ? [h("code", {}, `${key}, at ${settings(fixed)}`)] : []),
    h("span", { class: "muted" }, note),
  ]);
  return table(["Quantity", "Order", "Finest", "Extrapolated", ...(keys.length > 1 ? ["Along"] : []), ""], rows);
}
