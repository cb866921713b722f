// The parts of the dashboard that need no browser.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { keysAt, placeIn } from "../../server/web/editor/context.js";
import { colourRange, slice } from "../../server/web/field/frame.js";
import { cutaway, isosurface } from "../../server/web/field/surfaces.js";
import { Gathered, POINTS } from "../../server/web/series.js";

const schema = JSON.parse(readFileSync(new URL("../../openapi/case.schema.json", import.meta.url), "utf8"));

/** The keys that are offered at the bar. */
function offered(marked) {
  const { path, key, tags } = placeIn(marked.replace("|", ""), marked.indexOf("|"));
  return { path: path.join("."), key, names: keysAt(schema, path, tags).map(({ name }) => name) };
}

test("the keys on offer follow the cursor through TOML and JSON", () => {
  for (const [text, path, key, one] of [
    ["|", "", "", "kind"],
    ['kind = "flow"\n|', "", "", "fluid"],
    ['fluid = { viscosity = 1.|5e-2 }\nkind = "flow"', "fluid", "viscosity", "density"],
    ['kind = "flow"\nfluid = { force = [1, 2], | }', "fluid", "", "density"],
    ['kind = "flow"\ntime.|', "time", "", "cfl"],
    ['kind = "flow" # [grid] {\n[time]\nend = 1\n|', "time", "", "max_step"],
    ['kind = "flow"\nboundary.x_max = { type = "outflow", | }', "boundary.x_max", "", "pressure"],
    ['kind = "flow"\nprobe = [\n  { name = "a}" },\n  { na| },\n]', "probe", "na", "at"],
    ['kind = "linear"\n[[expect]]\n|', "expect", "", "relative"],
    ['{\n "kind": "linear",\n "solver": { "method": "c|g" }\n}', "solver", "method", "tolerance"],
  ]) {
    const found = offered(text);
    assert.deepEqual([found.path, found.key], [path, key], text);
    assert.ok(found.names.includes(one), `${text}: ${found.names}`);
  }
  assert.deepEqual(offered('kind = "flow"\nboundary.x_max = { | }').names, ["type"]);
  assert.deepEqual(offered('kind = "flow"\nnothing = { | }').names, []);
});

const axes = [30, 34, 38].map((n) => Array.from({ length: n }, (_, i) => -1 + (2 * i) / (n - 1)));
const sampled = (f) =>
  Float32Array.from(axes[2].flatMap((z) => axes[1].flatMap((y) => axes[0].map((x) => f(x, y, z)))));

/** The area, and the volume that the triangles enclose if they all face outwards. */
function measure({ points, triangles }) {
  let [area, volume] = [0, 0];
  for (let first = 0; first < triangles.length; first += 3) {
    const [a, b, c] = triangles.slice(first, first + 3).map((point) => points.slice(3 * point, 3 * point + 3));
    const [u, v] = [b, c].map((end) => end.map((value, axis) => value - a[axis]));
    const normal = [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]];
    area += Math.hypot(...normal) / 2;
    volume += (normal[0] * a[0] + normal[1] * a[1] + normal[2] * a[2]) / 6;
  }
  return { area, volume };
}

test("an isosurface of the distance has the area and the volume of a sphere", () => {
  const { area, volume } = measure(
    isosurface(
      axes,
      sampled((x, y, z) => -Math.hypot(x, y, z)),
      -0.8,
    ),
  );
  assert.ok(Math.abs(area / (4 * Math.PI * 0.8 ** 2) - 1) < 0.01, `${area}`);
  assert.ok(Math.abs(volume / ((4 / 3) * Math.PI * 0.8 ** 3) - 1) < 0.01, `${volume}`);
});

test("slices and cutaways show the values of their places", () => {
  const f = (x, y, z) => x + 10 * y + 100 * z;
  const { first, second, rows } = slice(axes, sampled(f), 1, 5);
  assert.deepEqual([first, second], [0, 2]);
  assert.ok(Math.abs(rows[7][3] - f(axes[0][3], axes[1][5], axes[2][7])) < 1e-4);
  const box = cutaway(axes, sampled(f), 0, 10);
  assert.ok(Math.abs(measure(box).area - (8 + 8 * (axes[0][10] + 1))) < 1e-9);
  assert.ok(
    box.values.every((value, point) => Math.abs(value - f(...box.points.slice(3 * point, 3 * point + 3))) < 1e-4),
  );
});

test("a colour scale is never empty, and a lone extreme does not bleach a signed one", () => {
  const values = [NaN, 1000, ...Array.from({ length: 200 }, (_, i) => (i % 2 ? 1 : -1))];
  assert.deepEqual(colourRange(values, { signed: true, min: -1, max: 1000 }, false), [-1, 1]);
  assert.deepEqual(colourRange(values, { signed: true, min: -1, max: 1000 }, true), [-1000, 1000]);
  assert.deepEqual(colourRange([0, 0], { signed: false, min: 0, max: 0 }, false), [0, 1]);
});

test("a live series stays short, keeps its spikes, and drops what a restart repeats", () => {
  const gathered = new Gathered();
  const add = (iteration, value) =>
    gathered.add({ seq: gathered.lastSeq + 1, type: "residual", series: "r", step: 0, time: 0, iteration, value });
  const special = { 1234: 1e3, 40_000: 1e-30, 77_777: null };
  for (let iteration = 0; iteration < 100_000; iteration++)
    add(iteration, iteration in special ? special[iteration] : 1 / (1 + iteration));
  const kept = gathered.residuals.get("r").map(({ iteration }) => iteration);
  assert.ok(kept.length <= 2 * POINTS && [0, 1234, 40_000, 77_777, 99_999].every((one) => kept.includes(one)));
  add(0, 1);
  assert.equal(gathered.residuals.get("r").length, 1);
});
