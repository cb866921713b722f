// The live list of jobs.

import { load, nextRefresh } from "../api.js";
import { Choice, h, update } from "../dom.js";
import { paced } from "../follow.js";
import { bytes, moment } from "../format.js";
import { activity, badge, nameOf, runTime, warningBadge } from "../job-parts.js";
import { currentUser } from "../session.js";
import { remember, setTitle } from "../visit.js";

/** @import { Job } from "../api.js" */
/** @import { Visit } from "../visit.js" */

const PAGE = 25;
const FILTERS = ["search", "state", "kind", "owner"];
const STATES = ["queued", "running", "succeeded", "failed", "cancelled"];

/** @param {Visit} visit */
export async function jobsPage(visit) {
  const { root, query, signal } = visit;
  setTitle("Jobs");
  const [gauges, paging, nothing] = ["gauges", "paging", "empty"].map((name) => h("div", { class: name }));
  const compare = h("a", { class: "button", hidden: true });
  const list = new JobList((ids) => {
    compare.hidden = ids.length === 0;
    compare.textContent = `Compare ${ids.length}`;
    compare.href = `#/compare?jobs=${ids.join(",")}`;
  });

  const refresh = paced(async () => {
    const [page, status] = await Promise.all([load(`jobs?limit=${PAGE}&${query}`, signal), load("status", signal)]);
    list.show(page.jobs);
    update(gauges, loadGauges(status));
    update(nothing, page.jobs.length > 0 ? [] : emptyList(query.size > 0));
    update(
      paging,
      query.has("cursor") && pageLink(query, "", "Newest"),
      page.next && pageLink(query, page.next, "Older"),
    );
  }, signal);
  /** @type {(key: string) => (value: string) => void} */
  const filter = (key) => (value) => {
    remember(visit, { [key]: value, cursor: "" });
    refresh();
  };
  const search = h("input", { type: "search", placeholder: "Search by name or id", "aria-label": "Search" });
  search.value = query.get("search") ?? "";
  search.addEventListener("input", () => filter("search")(search.value.trim()));
  const state = new Choice("State", query.get("state"), filter("state")).offer([["", "any"], ...STATES]);
  const kind = new Choice("Kind", query.get("kind"), filter("kind"));
  const owners = new Set([currentUser(), query.get("owner")].flatMap((name) => name ?? []));
  const owner = new Choice("Owner", query.get("owner"), filter("owner")).offer([["", "anybody"], ...owners]);

  const hint = h("span", { class: "muted hint" }, "Tick jobs to compare them.");
  const start = h("a", { class: "button primary", href: "#/new" }, "New job");
  root.append(
    h("div", { class: "heading" }, h("h1", {}, "Jobs"), h("div", { class: "actions" }, compare, start)),
    gauges,
    h("div", { class: "controls" }, search, state.element, kind.element, owner.element, hint),
    list.element,
    nothing,
    paging,
  );
  refresh();
  /** @type {{ oneOf: { title: string }[] }} */
  const schema = await load("schema", signal);
  kind.offer([["", "any"], ...schema.oneOf.map(({ title }) => title)]);
  for (;;) {
    await nextRefresh(signal);
    refresh();
  }
}

/**
 * @param {URLSearchParams} query
 * @param {string} cursor
 * @param {string} text
 */
function pageLink(query, cursor, text) {
  const next = new URLSearchParams([...query].filter(([key]) => FILTERS.includes(key)));
  if (cursor) next.set("cursor", cursor);
  return h("a", { class: "button", href: `#/?${next}` }, text);
}

/** @param {Record<string, number>} status */
function loadGauges({ cores, cores_in_use, memory_bytes, memory_in_use_bytes, running, queued }) {
  /** @type {(name: string, value: string, rest?: string, share?: number) => HTMLElement} */
  const gauge = (name, value, rest, share) =>
    h(
      "div",
      { class: "gauge" },
      h("span", { class: "muted" }, name),
      h("span", {}, h("strong", {}, value), rest),
      share !== undefined && h("progress", { value: share, "aria-label": name }),
    );
  return [
    gauge("Running", String(running)),
    gauge("Queued", String(queued)),
    gauge("Cores in use", String(cores_in_use), ` of ${cores}`, cores_in_use / cores),
    gauge(
      "Memory in use",
      bytes(memory_in_use_bytes),
      ` of ${bytes(memory_bytes)}`,
      memory_in_use_bytes / memory_bytes,
    ),
  ];
}

/** @param {boolean} isFiltered */
function emptyList(isFiltered) {
  if (isFiltered) return [h("p", {}, "No job matches.")];
  return [
    h("h2", {}, "No jobs yet"),
    h("p", {}, "Watch a flow develop, or drop a Matrix Market file here to solve it."),
    h("a", { class: "button primary", href: "#/edit?example=flow/cavity" }, "Try the lid-driven cavity"),
  ];
}

/** Rows stay in place from one refresh to the next, and so do the focus and the ticks. */
class JobList {
  element = h("ul", { class: "jobs", "aria-label": "Jobs" });
  /** @type {Map<string, HTMLElement>} */
  rows = new Map();
  /** @type {Set<string>} */
  ticked = new Set();

  /** @param {(ids: string[]) => void} tickedChanged */
  constructor(tickedChanged) {
    this.tickedChanged = tickedChanged;
  }

  /** @param {Job[]} jobs */
  show(jobs) {
    const rows = new Map(jobs.map((job) => [job.id, this.rows.get(job.id) ?? this.newRow(job)]));
    for (const [id, row] of this.rows) if (!rows.has(id)) row.remove();
    this.rows = rows;
    [...rows.values()].forEach((row, index) => {
      if (this.element.children[index] !== row) this.element.insertBefore(row, this.element.children[index] ?? null);
      const [state, doing, time] = [...row.children].slice(2);
      update(state, badge(jobs[index]));
      update(doing, warningBadge(jobs[index]), activity(jobs[index]));
      update(time, runTime(jobs[index]));
    });
  }

  /** @param {Job} job */
  newRow(job) {
    const tick = h("input", {
      type: "checkbox",
      checked: this.ticked.has(job.id),
      "aria-label": `Compare ${nameOf(job)}`,
    });
    tick.addEventListener("change", () => {
      if (tick.checked) this.ticked.add(job.id);
      else this.ticked.delete(job.id);
      this.tickedChanged([...this.ticked]);
    });
    const about = [job.kind, job.owner, job.id.slice(0, 8), moment(job.created_at)].filter(Boolean).join(" · ");
    const facts = h("span", { class: "muted" }, about);
    const name = h("div", { class: "name" }, h("a", { href: `#/jobs/${job.id}` }, nameOf(job)), facts);
    return h("li", {}, tick, name, ...["state", "doing", "time"].map((part) => h("div", { class: part })));
  }
}
