// Surfaces from a 3D lattice: its cut-open box, and its isosurfaces by marching tetrahedra (Doi and Koide 1991).

/** @import { Surface } from "./frame.js" */

/** The six tetrahedra around a cube's diagonal. Bit `a` of a corner is its step along axis `a`. */
const TETRAHEDRA = [1, 2, 4].flatMap((a) => [1, 2, 4].filter((b) => b !== a).map((b) => [0, a, a | b, 7]));

/**
 * The faces of the box that ends at the plane `index` along the axis `across`.
 * @param {number[][]} axes
 * @param {Float32Array} field
 * @param {number} across
 * @param {number} index
 * @returns {Surface}
 */
export function cutaway(axes, field, across, index) {
  /** @type {Record<"points" | "triangles" | "values", number[]>} */
  const surface = { points: [], triangles: [], values: [] };
  const counts = axes.map((along, axis) => (axis === across ? index + 1 : along.length));
  for (const normal of [0, 1, 2]) {
    const [first, second] = [(normal + 1) % 3, (normal + 2) % 3];
    for (const side of new Set([0, counts[normal] - 1])) {
      for (let j = 0; j < counts[second]; j++) {
        for (let i = 0; i < counts[first]; i++) {
          const node = [0, 0, 0];
          [node[normal], node[first], node[second]] = [side, i, j];
          surface.points.push(...node.map((at, axis) => axes[axis][at]));
          const last = surface.values.push(field[node[0] + axes[0].length * (node[1] + axes[1].length * node[2])]) - 1;
          const [a, b, c, d] = [last - counts[first] - 1, last - counts[first], last, last - 1];
          if (i > 0 && j > 0) surface.triangles.push(a, b, c, a, c, d);
        }
      }
    }
  }
  return surface;
}

/**
 * Where the field equals `level`. Its triangles face the lower values.
 * @param {number[][]} axes
 * @param {Float32Array} field
 * @param {number} level
 * @returns {Surface}
 */
export function isosurface(axes, field, level) {
  const [nx, ny, nz] = axes.map((along) => along.length);
  /** @type {[number[], number[], Map<number, number>]} */
  const [points, triangles, crossings] = [[], [], new Map()];
  /** @type {(node: number) => number[]} */
  const position = (node) => [
    axes[0][node % nx],
    axes[1][Math.floor(node / nx) % ny],
    axes[2][Math.floor(node / nx / ny)],
  ];
  /** @type {(high: number, low: number) => number} */
  const crossing = (high, low) => {
    const edge = high * field.length + low;
    if (!crossings.has(edge)) {
      const [share, end] = [(level - field[high]) / (field[low] - field[high]), position(low)];
      crossings.set(edge, points.length / 3);
      points.push(...position(high).map((start, axis) => start + share * (end[axis] - start)));
    }
    return crossings.get(edge) ?? 0;
  };

  const offsets = [0, 1, 2, 3, 4, 5, 6, 7].map(
    (corner) => (corner & 1) + nx * ((corner >> 1) & 1) + nx * ny * (corner >> 2),
  );
  for (let cube = 0; cube < nx * ny * (nz - 1); cube++) {
    if (cube % nx === nx - 1 || Math.floor(cube / nx) % ny === ny - 1) continue;
    if (offsets.every((offset) => field[cube + offset] > level === field[cube] > level)) continue;
    for (const corners of TETRAHEDRA) {
      const nodes = corners.map((corner) => cube + offsets[corner]);
      const [high, low] = [nodes.filter((node) => field[node] > level), nodes.filter((node) => field[node] <= level)];
      if (high.length === 0 || low.length === 0 || high.length + low.length < 4) continue;
      // Three crossings are a triangle, and four a strip of two.
      const strip = high.flatMap((above) => low.map((below) => crossing(above, below)));
      const downhill = difference(position(low[0]), position(high[0]));
      for (let start = 0; start + 3 <= strip.length; start++) {
        const triangle = strip.slice(start, start + 3);
        const [a, b, c] = triangle.map((point) => points.slice(3 * point, 3 * point + 3));
        triangles.push(...(volume(difference(b, a), difference(c, a), downhill) < 0 ? triangle.reverse() : triangle));
      }
    }
  }
  return { points, triangles, values: new Float32Array(points.length / 3).fill(level) };
}

/** @type {(a: number[], b: number[]) => number[]} */
const difference = (a, b) => a.map((value, axis) => value - b[axis]);

/** @type {(a: number[], b: number[], c: number[]) => number} (a × b) · c */
const volume = (a, b, c) =>
  c.reduce((sum, value, i) => sum + value * (a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3]), 0);
