// Writing a case: checked as it is typed, beside the keys that may stand at the cursor.

import { ApiError, load, upload } from "../api.js";
import { card, fill, h, update } from "../dom.js";
import { filePicker, handedOver, receiveDrops } from "../drop.js";
import { CodeEditor } from "../editor/code.js";
import { keysAt, placeIn, valuesOf } from "../editor/context.js";
import { Draft } from "../editor/draft.js";
import { paced } from "../follow.js";
import { bytes, counted } from "../format.js";
import { firstPage } from "../job-parts.js";
import { loadPlotly } from "../plot.js";
import { setTitle } from "../visit.js";

/** @import { Fault } from "../api.js" */
/** @import { Schema } from "../editor/context.js" */

/** @param {import("../visit.js").Visit} visit */
export async function editorPage({ root, query, signal }) {
  const [draft, schema] = await Promise.all([Draft.open(query, signal), load("schema", signal)]);
  setTitle(draft.title);
  const storageKey = `draft ${query}`;
  const original = draft.text;
  if (handedOver.length === 0) draft.text = sessionStorage.getItem(storageKey) ?? original;

  const editor = new CodeEditor();
  const [keys, files, references] = [h("div", { class: "keys", tabindex: 0 }), h("div"), h("p", { class: "muted" })];
  const verdict = h("div", { class: "verdict", role: "status" });
  const run = h("button", { class: "primary", type: "button", title: "Ctrl+Enter", onclick: submit }, "Run");
  const reset = h("button", { type: "button", onclick: () => setText(original) }, "Reset");

  /** @param {unknown} error */
  function showFaults(error) {
    if (!(error instanceof ApiError)) throw error;
    const faults = error.faults.length > 0 ? error.faults : [{ path: "", line: null, message: error.message }];
    editor.mark(faults.flatMap((fault) => (fault.file || !fault.line ? [] : [fault.line])));
    update(verdict, ...faults.map((fault) => faultLine(fault, editor)));
  }

  const validate = paced(
    async () => {
      const [text, { path, form }] = [draft.text, draft.request("validate")];
      try {
        const { estimate, threads, jobs, warnings } = await load(path, signal, { method: "POST", body: form });
        const size = [
          (jobs > 1 ? `a sweep of ${jobs} jobs, each with up to ` : "") + counted(estimate.unknowns, "unknown"),
          `about ${bytes(estimate.memory_bytes)}`,
          counted(threads, "thread"),
        ];
        const doubts = warnings.map((/** @type {string} */ warning) =>
          h("p", { class: "notice warning" }, withCode(warning)),
        );
        editor.mark([]);
        update(verdict, h("p", { class: "notice succeeded" }, h("strong", {}, "Valid: "), size.join(", ")), doubts);
      } catch (error) {
        if (text === draft.text) showFaults(error);
      }
    },
    signal,
    300,
  );

  async function submit() {
    if (run.disabled) return;
    run.disabled = true;
    try {
      const { path, form } = draft.request("jobs");
      const job = await upload(path, form, (share) => {
        run.textContent = share < 1 ? `Sending ${Math.floor(100 * share)} %` : "Checking…";
      });
      sessionStorage.removeItem(storageKey);
      location.hash = firstPage(job);
    } catch (error) {
      showFaults(error);
      verdict.scrollIntoView({ block: "nearest" });
    } finally {
      [run.disabled, run.textContent] = [false, "Run"];
    }
  }

  function changed() {
    draft.text = editor.text;
    sessionStorage.setItem(storageKey, draft.text);
    reset.hidden = draft.text === original;
    update(references, referencesNote(draft));
    fill(files, fileLines(draft, changed));
    showKeys();
    validate();
  }
  /** @param {string} text */
  function setText(text) {
    editor.text = text;
    changed();
  }
  /** @param {File[]} dropped */
  async function addFiles(dropped) {
    await draft.add(dropped);
    setText(draft.text);
  }
  function showKeys() {
    update(keys, keyList(schema, editor.text, editor.input.selectionStart));
    const current = keys.querySelector(".current");
    if (current instanceof HTMLElement) keys.scrollTop = current.offsetTop - keys.clientHeight / 2;
  }

  editor.input.addEventListener("input", changed);
  document.addEventListener("selectionchange", showKeys, { signal });
  root.addEventListener("keydown", (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && submit());
  receiveDrops(addFiles, signal);
  root.append(
    h("div", { class: "heading" }, h("h1", {}, draft.title), h("div", { class: "actions" }, reset, run)),
    h(
      "div",
      { class: "editor" },
      h("div", { class: "stack" }, editor.element, verdict, references),
      h("div", { class: "stack" }, card("Keys", keys), card("Files", files, filePicker("Add files", addFiles))),
    ),
  );
  setText(draft.text);
  if (handedOver.length > 0) void addFiles(handedOver.splice(0));
  // The job's page will need it.
  void loadPlotly();
}

/**
 * @param {Fault} fault
 * @param {CodeEditor} editor
 */
function faultLine({ path, line, file, message }, editor) {
  const place = line && !file && h("button", { class: "link", onclick: () => editor.goTo(line) }, `Line ${line}`);
  return h("p", { class: "notice failed" }, place || null, " ", path && h("code", {}, path), " ", withCode(message));
}

/** @param {Draft} draft */
function referencesNote({ example, isAsInGallery }) {
  const values = counted(example.references.split("[[expect]]").length - 1, "reference value");
  if (!example.references) return "";
  return isAsInGallery
    ? `Unchanged, this example is checked against ${values}.`
    : "This is your own variant now, so it is not checked against the example's reference values.";
}

/**
 * @param {Draft} draft
 * @param {() => void} changed
 */
function fileLines({ files, lender }, changed) {
  const own = [...files].map(([name, file]) => {
    const onclick = () => files.delete(name) && changed();
    return {
      name,
      size: file.size,
      end: h("button", { class: "link", "aria-label": `Remove ${name}`, onclick }, "Remove"),
    };
  });
  const lent = (lender?.files ?? []).filter(({ name }) => !files.has(name));
  const all = [...own, ...lent.map(({ name, bytes }) => ({ name, size: bytes, end: "on the server" }))];
  if (all.length === 0) return [h("p", { class: "muted" }, "Drop the files that the case names on this page.")];
  return all.map(({ name, size, end }) =>
    h("p", { class: "file" }, h("code", {}, name), h("span", { class: "muted" }, `${bytes(size)} · `, end)),
  );
}

/**
 * @param {Schema} schema
 * @param {string} text
 * @param {number} offset
 */
function keyList(schema, text, offset) {
  const { path, key, tags } = placeIn(text, offset);
  const entries = keysAt(schema, path, tags).map(({ name, schema, isRequired }) => {
    const [values, fallback] = [valuesOf(schema), schema.default];
    const hasPlainDefault = fallback !== undefined && typeof fallback !== "object";
    const note = isRequired ? "required" : hasPlainDefault ? `default ${JSON.stringify(fallback)}` : "";
    return h(
      "div",
      { class: name === key ? "current" : undefined },
      h("dt", {}, h("code", {}, name), h("span", { class: "muted" }, note)),
      h(
        "dd",
        {},
        withCode(schema.description ?? ""),
        values.length > 0 && h("div", {}, h("code", {}, values.join(" | "))),
      ),
    );
  });
  const where = path.length > 0 ? ["In ", h("code", {}, path.join("."))] : ["At the top level"];
  return [h("p", { class: "muted" }, where, entries.length === 0 && ": no fixed keys"), h("dl", {}, entries)];
}

/** @param {string} text In which backticks mark code. */
function withCode(text) {
  return text.split("`").map((part, index) => (index % 2 ? h("code", {}, part) : part));
}
