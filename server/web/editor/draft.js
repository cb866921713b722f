// A case that is being written, with its files.

import { API, ApiError, load } from "../api.js";
import { isDeck, isMatrix } from "../drop.js";

/** @import { Artifact, Example } from "../api.js" */

const BLANK = `kind = "linear"
matrix = { generator = "poisson", size = [64, 64] }

[solver]
tolerance = 1e-8
`;
/** Enough of a file for the server to read its header. */
const HEAD_BYTES = 2 ** 21;
const MOST_CASE_BYTES = 2 ** 21;

export class Draft {
  title = "New case";
  text = BLANK;
  /** @type {Map<string, Blob>} */
  files = new Map();
  /** @type {{ id: string, files: Artifact[] } | null} An earlier job whose files need not be sent again. */
  lender = null;
  /** The example as it came, and its `expect` entries, which hold for no other case. */
  example = { text: "", references: "" };

  /**
   * @param {URLSearchParams} query Names an `example`, or a `job` to start from.
   * @param {AbortSignal} signal
   */
  static async open(query, signal) {
    const draft = new Draft();
    const [name, id] = [query.get("example"), query.get("job")];
    if (id) {
      const source = await load(`jobs/${encodeURIComponent(id)}/source`, signal);
      [draft.title, draft.text, draft.lender] = ["Edit and run again", source.text, { id, files: source.files }];
    } else if (name) {
      /** @type {Example | undefined} */
      const example = (await load("examples", signal)).examples.find((/** @type {Example} */ one) => one.name === name);
      if (!example) throw new ApiError(404, "The gallery has no such example.");
      const [text] = example.case.split("\n[[expect]]");
      const references = example.case.slice(text.length);
      [draft.title, draft.text, draft.example] = [example.title, text, { text, references }];
      for (const file of example.files) {
        const response = await fetch(`${API}examples/${example.kind}/${encodeURIComponent(file)}`, { signal });
        draft.files.set(file, await response.blob());
      }
    }
    return draft;
  }

  get isAsInGallery() {
    return this.text.trim() === this.example.text.trim();
  }

  /**
   * A case among the files replaces the text. Without one, matrices or a deck get a case if the text names no file.
   * @param {File[]} files
   */
  async add(files) {
    const cases = files.filter((file) => /\.(toml|json)$/i.test(file.name));
    if (cases.length > 1) throw new ApiError(400, "These files hold more than one case. Give one at a time.");
    if (cases[0]?.size > MOST_CASE_BYTES) throw new ApiError(413, "A case is limited to 1 MiB.");
    files.filter((file) => !cases.includes(file)).forEach((file) => this.files.set(file.name, file));
    const [matrix, rhs] = files.filter(isMatrix).sort((a, b) => b.size - a.size);
    const deck = await mainDeck(files.filter(isDeck));
    const entry = (/** @type {File} */ file) => `{ file = ${JSON.stringify(file.name)} }`;
    if (cases.length > 0) {
      this.text = decode(new Uint8Array(await cases[0].arrayBuffer()));
    } else if (matrix && this.text === BLANK) {
      this.text = `kind = "linear"\nmatrix = ${entry(matrix)}\n${rhs ? `rhs = ${entry(rhs)}\n` : ""}`;
    } else if (deck && this.text === BLANK) {
      this.text = `kind = "reservoir"\ndeck = ${entry(deck)}\n`;
    }
  }

  /**
   * The request that checks or submits it.
   * @param {"validate" | "jobs"} route
   */
  request(route) {
    const [form, query] = [new FormData(), new URLSearchParams()];
    const text = this.isAsInGallery ? this.example.text + this.example.references : this.text;
    form.append("case", text);
    for (const [name, file] of this.files) {
      // A zip archive has its contents at its end.
      const isNeededWhole = route === "jobs" || /\.npz$/i.test(name);
      form.append("file", isNeededWhole ? file : file.slice(0, HEAD_BYTES), name);
    }
    if (route === "validate") query.set("quick", "true");
    if (this.lender?.files.length) query.set("files_from", this.lender.id);
    return { path: `${route}?${query}`, form };
  }
}

/**
 * The files that a deck includes may have its ending too, but only the deck has RUNSPEC.
 * @param {File[]} decks
 */
async function mainDeck(decks) {
  for (const deck of decks) {
    if (/^\s*RUNSPEC/im.test(decode(new Uint8Array(await deck.slice(0, HEAD_BYTES).arrayBuffer())))) return deck;
  }
  return decks[0];
}

/**
 * As the server reads a case: UTF-16 by its mark or its zeros, then UTF-8, then Windows-1252.
 * @param {Uint8Array} bytes
 */
export function decode(bytes) {
  const [a, b] = bytes;
  const utf16 =
    (a === 0xff && b === 0xfe) || b === 0 ? "utf-16le" : (a === 0xfe && b === 0xff) || a === 0 ? "utf-16be" : "";
  try {
    return new TextDecoder(utf16 || "utf-8", { fatal: true }).decode(bytes);
  } catch {
    return new TextDecoder("windows-1252").decode(bytes);
  }
}
