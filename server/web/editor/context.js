// Which keys may stand at a place in a case. The text is TOML or JSON, and usually half written.

/**
 * @typedef {object} Schema
 * @property {string} [type]
 * @property {string} [description]
 * @property {unknown} [default]
 * @property {string} [const]
 * @property {string[]} [enum]
 * @property {string[]} [required]
 * @property {Record<string, Schema>} [properties]
 * @property {Schema | boolean} [additionalProperties]
 * @property {Schema} [items]
 * @property {Schema[]} [oneOf]
 */

/** Comments, strings, words and punctuation. Each kind is a group. */
export const TOKENS = /(#.*)|("""[^]*?"""|'''[^]*?'''|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?)|([\w+-]+)|([^ \t])/g;

/**
 * The table that `offset` lies in, the key that is being written there, and each `kind` and `type` by its path.
 * @param {string} text
 * @param {number} offset
 */
export function placeIn(text, offset) {
  /** @type {Map<string, string>} */
  const tags = new Map();
  /** @type {{ table: string[], key: string[], isValue: boolean, bracket: string }[]} */
  const open = [{ table: [], key: [], isValue: false, bracket: "" }];
  let isHeader = false;
  const here = () => {
    const { table, key, isValue } = open[open.length - 1];
    const isWhole = isHeader || (!isValue && text[offset - 1] === ".");
    return isWhole
      ? { path: [...table, ...key], key: "" }
      : { path: [...table, ...key.slice(0, -1)], key: key.at(-1) ?? "" };
  };

  let place;
  for (const { 0: token, 2: string, 3: word, index } of text.matchAll(TOKENS)) {
    // At the start of a key, the place is that key's.
    if (index > offset || (index === offset && !word)) place ??= here();
    const top = open[open.length - 1];
    const name = word ?? string?.replace(/^["']+|["']+$/g, "");
    if (name !== undefined) {
      if (!top.isValue) top.key.push(name);
      else if (/^(kind|type)$/.test(top.key.at(-1) ?? "")) tags.set([...top.table, ...top.key].join("."), name);
    } else if (token === "=" || token === ":") {
      top.isValue = true;
    } else if (token === "[" && open.length === 1 && !top.isValue) {
      [isHeader, top.table, top.key] = [true, [], []];
    } else if (token === "]" && isHeader) {
      [isHeader, top.table, top.key] = [false, top.key, []];
    } else if (token === "[") {
      open.push({ ...top, bracket: token });
    } else if (token === "{") {
      open.push({ table: [...top.table, ...top.key], key: [], isValue: false, bracket: token });
    } else if ((token === "]" || token === "}") && open.length > 1) {
      open.pop();
    } else if ((token === "," && top.bracket === "{") || (token === "\n" && !top.bracket)) {
      [isHeader, top.key, top.isValue] = [false, [], false];
    }
  }
  return { ...(place ?? here()), tags };
}

/**
 * The keys of the table at `path`. Where its `kind` or `type` is not given yet, that key alone.
 * @param {Schema} root
 * @param {string[]} path
 * @param {Map<string, string>} tags
 * @returns {{ name: string, schema: Schema, isRequired: boolean }[]}
 */
export function keysAt(root, path, tags) {
  let table = tableOf(root, [], tags);
  path.forEach((key, depth) => {
    const inner = table.properties?.[key] ?? table.additionalProperties;
    table = typeof inner === "object" ? tableOf(inner, path.slice(0, depth + 1), tags) : {};
  });
  const isRequired = (/** @type {string} */ name) => table.required?.includes(name) ?? false;
  return Object.entries(table.properties ?? {}).map(([name, schema]) => ({
    name,
    schema,
    isRequired: isRequired(name),
  }));
}

/**
 * @param {Schema} schema
 * @param {string[]} path
 * @param {Map<string, string>} tags
 * @returns {Schema}
 */
function tableOf(schema, path, tags) {
  if (schema.items) return tableOf(schema.items, path, tags);
  const tables = schema.oneOf?.filter((option) => option.properties) ?? [schema];
  const tag = ["kind", "type"].find((tag) => tables[0]?.properties?.[tag]?.const);
  if (!tag) return tables[0] ?? {};
  const names = tables.map((table) => table.properties?.[tag].const ?? "");
  const chosen = tables[names.indexOf(tags.get([...path, tag].join("."))?.toLowerCase() ?? "")];
  const choice = { enum: names, description: chosen?.description };
  return { required: [tag], ...chosen, properties: { ...chosen?.properties, [tag]: choice } };
}

/**
 * The values that a key can take, if they are few.
 * @param {Schema} schema
 */
export function valuesOf(schema) {
  return schema.enum ?? schema.oneOf?.flatMap((option) => option.properties?.type?.const ?? []) ?? [];
}
