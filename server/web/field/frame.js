// A frame as the server sends it, and plane cuts through its lattice. A value that is not finite is a hole.

/**
 * @typedef {{ name: string, signed: boolean, min: number | null, max: number | null }} Variable
 * @typedef {{ axes: number[][], fullShape: number[], values: Float32Array[] }} Lattice
 * @typedef {{ points: ArrayLike<number>, triangles: ArrayLike<number>, values: ArrayLike<number>,
 *   edges?: Uint32Array }} Surface With `edges`, it shows a mesh.
 * @typedef {{ variables: Variable[], lattice?: Lattice, surfaces?: Surface[] }} Frame One surface for each variable.
 */

/** A signed field's scale leaves out this share of its strongest values, so that a singular corner does not bleach it. */
const CLIPPED_SHARE = 0.02;
/** Of the box around a surface, relative to its longest. */
const SHORTEST_SIDE = 0.2;

/** @param {string} base64 */
function unpack(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return bytes.buffer;
}

/** @param {string} base64 */
function floats(base64) {
  return new Float32Array(unpack(base64)).map((value) => (Number.isFinite(value) ? value : NaN));
}

/**
 * @param {{ variables: Variable[], lattice?: { axes: number[][], full_shape: number[], values: string[] },
 *   surface?: { points: string, triangles: string, values: string[], edges?: string } }} sent
 * @returns {Frame}
 */
export function decodeFrame({ variables, lattice, surface }) {
  const shape = surface && { points: floats(surface.points), triangles: new Uint32Array(unpack(surface.triangles)) };
  const edges = surface?.edges ? new Uint32Array(unpack(surface.edges)) : undefined;
  return {
    variables,
    lattice: lattice && { axes: lattice.axes, fullShape: lattice.full_shape, values: lattice.values.map(floats) },
    surfaces: shape && surface.values.map((values) => ({ ...shape, values: floats(values), edges })),
  };
}

/**
 * The plane of points `index` along the axis `across`, as rows. A 2D lattice is its plane 0 across z.
 * @param {number[][]} axes
 * @param {Float32Array} values
 * @param {number} across
 * @param {number} index
 */
export function slice(axes, values, across, index) {
  const strides = [1, axes[0].length, axes[0].length * axes[1].length];
  const [first, second] = [0, 1, 2].filter((axis) => axis !== across);
  const rows = axes[second].map((_, j) =>
    axes[first].map((_, i) => values[index * strides[across] + i * strides[first] + j * strides[second]]),
  );
  return { first, second, rows };
}

/**
 * The x, y and z of one line through the edges of a surface, with gaps between them.
 * @param {Surface} surface
 */
export function edgesOf({ points, edges }) {
  const [x, y, z] = [0, 1, 2].map((axis) =>
    Array.from(edges ?? []).flatMap((end, index) => [points[3 * end + axis], ...(index % 2 ? [null] : [])]),
  );
  return { x, y, z };
}

/**
 * The ends of the colour scale.
 * @param {ArrayLike<number>} values
 * @param {Variable} variable
 * @param {boolean} isWhole Whether it must span every value of the unreduced field.
 * @returns {[number, number]}
 */
export function colourRange(values, { signed, min, max }, isWhole) {
  const finite = Float32Array.from(values).filter(Number.isFinite);
  const sorted = (signed ? finite.map(Math.abs) : finite).sort();
  let [low, high] = [sorted[0] ?? 0, sorted.at(-1) ?? 0];
  if (isWhole && min !== null && max !== null) {
    [low, high] = [min, signed ? Math.max(-min, max) : max];
  } else if (signed) {
    const most = sorted[Math.floor((1 - CLIPPED_SHARE) * sorted.length)];
    if (most > 0 && most < high / 2) high = most;
  }
  if (signed) return [-high || -1, high || 1];
  return [low, high > low ? high : low + (Math.abs(low) || 1)];
}

/**
 * The ends of each axis of a box that holds a surface and an earlier box. A flat surface gets some depth.
 * @param {Surface} surface
 * @param {number[][]} [earlier]
 */
export function boxAround({ points }, earlier) {
  const box = [0, 1, 2].map((axis) => [...(earlier?.[axis] ?? [Infinity, -Infinity])]);
  for (let index = 0; index < points.length; index++) {
    const ends = box[index % 3];
    [ends[0], ends[1]] = [Math.min(ends[0], points[index]), Math.max(ends[1], points[index])];
  }
  const shortest = SHORTEST_SIDE * Math.max(...box.map(([low, high]) => high - low));
  return box.map(([low, high]) => {
    const lack = Math.max(0, shortest - (high - low));
    return [low - lack / 2, high + lack / 2];
  });
}
