// One variable of a frame on a figure: as a line, a coloured plane or a surface.

import { axis, colours, label } from "../plot.js";
import { edgesOf, slice } from "./frame.js";

/** @import { Figure } from "../plot.js" */
/** @import { Surface } from "./frame.js" */
/** @typedef {{ name: string, scale: string, range: [number, number] }} Colouring */

export const AXES = ["x", "y", "z"];
/** A domain that is longer than this many times its width is stretched to fit. */
const MOST_ASPECT = 12;
/** Edges lie on the colours of a field, so they are the same in both themes. */
const EDGES = { mode: "lines", hoverinfo: "skip", showlegend: false };
const INK = "#111";
const BLUE_RED = ["#15427f", "#4a93c4", "#f6f6f6", "#dc6b53", "#8a0f25"].map((colour, index) => [index / 4, colour]);

/** @param {Colouring} colouring */
function scaleOf({ scale }) {
  const colorbar = { thickness: 12, outlinewidth: 0, len: 0.9, exponentformat: "e", xpad: 6 };
  return { colorscale: scale === "Blue-red" ? BLUE_RED : scale, colorbar };
}

/** @param {number[]} along */
function length(along) {
  return along[along.length - 1] - along[0];
}

/**
 * @param {Figure} figure
 * @param {number[]} x
 * @param {Float32Array} y
 * @param {string} name
 */
export function drawLine(figure, x, y, name) {
  return figure.draw([{ type: "scatter", mode: "lines", x, y }], {
    xaxis: axis("x"),
    yaxis: axis(name),
    uirevision: name,
  });
}

/**
 * @param {Figure} figure
 * @param {number[][]} axes
 * @param {Float32Array} values
 * @param {{ across: number, index: number }} plane
 * @param {Colouring} colouring
 * @param {Surface} [mesh] A plane mesh, whose edges are drawn over the field.
 */
export function drawPlane(figure, axes, values, { across, index }, colouring, mesh) {
  const { first, second, rows } = slice(axes, values, across, index);
  const [x, y, [zmin, zmax]] = [axes[first], axes[second], colouring.range];
  const isToScale = Math.abs(Math.log(length(x) / length(y))) <= Math.log(MOST_ASPECT);
  const hovertemplate = `${AXES[first]} = %{x:.4~g}, ${AXES[second]} = %{y:.4~g}<br>${label(colouring.name)} = %{z:.5~g}<extra></extra>`;
  const trace = { type: "heatmap", x, y, z: rows, zmin, zmax, zsmooth: "best", hovertemplate, ...scaleOf(colouring) };
  const plain = { showgrid: false, constrain: "domain" };
  const edges = mesh ? [{ type: "scatter", ...EDGES, ...edgesOf(mesh), line: { width: 0.5, color: INK } }] : [];
  return figure.draw([trace, ...edges], {
    xaxis: axis(AXES[first], plain),
    yaxis: axis(AXES[second], { ...plain, scaleanchor: isToScale && "x" }),
    uirevision: `plane ${across}`,
  });
}

/**
 * @param {Figure} figure
 * @param {Surface} surface
 * @param {number[][] | undefined} axes Those of the lattice, which keep the box still while the surface changes.
 * @param {Colouring} colouring
 * @param {boolean} isLit Shading shows shape, but changes the colours.
 */
export function drawSurface(figure, surface, axes, colouring, isLit) {
  const { points, triangles, values } = surface;
  const [x, y, z] = [0, 1, 2].map((axis) => Array.from(values, (_, point) => points[3 * point + axis]));
  /** @type {number[][]} */
  const [i, j, k] = [[], [], []];
  for (let first = 0; first < triangles.length; first += 3) {
    const corners = [triangles[first], triangles[first + 1], triangles[first + 2]];
    if (corners.every((corner) => Number.isFinite(values[corner]))) {
      [i, j, k].forEach((list, corner) => list.push(corners[corner]));
    }
  }
  const [cmin, cmax] = colouring.range;
  const intensity = Array.from(values, (value) => (Number.isFinite(value) ? value : cmin));
  const lighting = isLit
    ? { ambient: 0.55, diffuse: 0.8, specular: 0.15 }
    : { ambient: 1, diffuse: 0, specular: 0, fresnel: 0 };
  const mesh = {
    type: "mesh3d",
    x,
    y,
    z,
    i,
    j,
    k,
    intensity,
    cmin,
    cmax,
    lighting,
    hoverinfo: "skip",
    ...scaleOf(colouring),
  };

  const box = axes?.length === 3 ? axes : undefined;
  const longest = Math.max(...(box ?? []).map(length));
  const [xaxis, yaxis, zaxis] = AXES.map((name, index) => ({
    title: { text: name },
    gridcolor: colours().grid,
    zerolinecolor: colours().grid,
    showspikes: false,
    nticks: 5,
    // With a margin, since a face on the end of the range would be clipped.
    range: box && [-0.02, 1.02].map((share) => box[index][0] + share * length(box[index])),
  }));
  const aspect = box
    ? { aspectmode: "manual", aspectratio: Object.fromEntries(AXES.map((name, i) => [name, length(box[i]) / longest])) }
    : { aspectmode: "data" };
  const camera = { eye: { x: 1.45, y: 1.45, z: 0.9 }, center: { x: 0, y: 0, z: -0.15 } };
  const scene = { xaxis, yaxis, zaxis, ...aspect, dragmode: "turntable", camera };
  const edges = surface.edges
    ? [{ type: "scatter3d", ...EDGES, ...edgesOf(surface), line: { width: 1, color: INK } }]
    : [];
  // An empty mesh would leave no scene.
  const traces = i.length > 0 ? [mesh, ...edges] : [{ type: "scatter3d", x: [null], y: [null], z: [null] }];
  return figure.draw(traces, { scene, margin: { l: 0, r: 0, t: 0, b: 0 }, uirevision: "surface" });
}
