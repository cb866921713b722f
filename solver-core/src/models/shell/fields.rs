//! The fields of an equilibrium at the nodes, for VTK, the dashboard and the picture.

use std::array::from_fn;

use super::balance::Balance;
use super::dual::Vector;
use super::material::Planar;
use super::structure::Structure;
use crate::base::formula::Point;
use crate::base::point::{self, dot, plus};
use crate::base::run::Run;
use crate::base::stop::Failure;
use crate::formats::frame::Frame;
use crate::formats::surface_picture::Scene;
use crate::formats::vtk::{self, Field};
use crate::linalg::vector;

/// xx, yy, zz, xy, yz and xz, as VTK has them.
const ENTRIES: [[usize; 2]; 6] = [[0, 0], [1, 1], [2, 2], [0, 1], [1, 2], [0, 2]];
/// A smaller displacement, relative to the surface, is magnified to that size in the picture.
const VISIBLE: f64 = 0.02;

/// A node has the mean of its triangles, by their areas.
pub(super) struct Fields<'a> {
    structure: &'a Structure,
    u: Vec<Point>,
    /// F S Fᵀ in the middle surface.
    stress: [Vec<f64>; 6],
    moment: [Vec<f64>; 6],
    /// The greater of the two faces.
    von_mises: Vec<f64>,
    /// The least and the greatest principal stretch.
    stretches: [Vec<f64>; 2],
    contact_pressure: Option<Vec<f64>>,
}

fn pushed_forward([f, g]: [Vector<f64>; 2], [s11, s22, s12]: Planar<f64>) -> [f64; 6] {
    let (f, g) = (f.0, g.0);
    ENTRIES.map(|[i, j]| s11 * f[i] * f[j] + s22 * g[i] * g[j] + s12 * (f[i] * g[j] + g[i] * f[j]))
}

fn von_mises([xx, yy, zz, xy, yz, xz]: [f64; 6]) -> f64 {
    let (normal, shear) = ([xx - yy, yy - zz, zz - xx], [xy, yz, xz]);
    (0.5 * dot(normal, normal) + 3.0 * dot(shear, shear)).sqrt()
}

fn components(vectors: &[Point]) -> [Vec<f64>; 3] {
    from_fn(|axis| vectors.iter().map(|vector| vector[axis]).collect())
}

impl<'a> Fields<'a> {
    pub fn of(balance: &Balance<'a>) -> Self {
        let (structure, u) = (balance.structure, balance.u.clone());
        let (areas, zeros) = (structure.surface.nodal_areas(), || vec![0.0; u.len()]);
        let (mut stress, mut moment, mut stretches) =
            (from_fn(|_| zeros()), from_fn(|_| zeros()), from_fn(|_| zeros()));
        let mut greatest = [zeros()];
        for (triangle, membrane) in structure.membranes.iter().enumerate() {
            let (columns, strain) = membrane.deformation(structure.surface.gather(triangle, &u).map(Vector));
            let middle = structure.material.stress(strain);
            let bending = structure
                .bendings
                .get(triangle)
                .map_or([0.0; 3], |bending| bending.moment(&structure.gather(triangle, &u)));
            let on_face = |side: f64| {
                von_mises(pushed_forward(columns, plus(middle, side * 6.0 / membrane.thickness.powi(2), bending)))
            };
            let (mean, spread) = (1.0 + strain[0] + strain[1], (strain[0] - strain[1]).hypot(2.0 * strain[2]));
            let add = |sums: &mut [Vec<f64>], values: &[f64]| {
                for node in structure.surface.triangles[triangle].map(|node| node as usize) {
                    sums.iter_mut()
                        .zip(values)
                        .for_each(|(sum, value)| sum[node] += value * membrane.area / (3.0 * areas[node]));
                }
            };
            add(&mut stress, &pushed_forward(columns, middle));
            add(&mut moment, &pushed_forward(columns, bending));
            add(&mut greatest, &[on_face(1.0).max(on_face(-1.0))]);
            add(&mut stretches, &[(mean - spread).max(0.0).sqrt(), (mean + spread).sqrt()]);
        }
        let contact_pressure = balance.contact.as_ref().map(|contact| {
            contact.forces.iter().zip(&areas).map(|(&force, area)| point::length(force) / area).collect()
        });
        let [von_mises] = greatest;
        Self { structure, u, stress, moment, von_mises, stretches, contact_pressure }
    }

    fn distances(&self) -> Vec<f64> {
        self.u.iter().copied().map(point::length).collect()
    }

    /// The greatest displacement, stress and stretch.
    pub fn extremes(&self) -> [f64; 3] {
        [&self.distances(), &self.von_mises, &self.stretches[1]].map(|field| vector::max_abs(field))
    }

    pub fn frame(&self) -> Frame {
        let mut fields = vec![("displacement", false, self.distances()), ("von_mises", false, self.von_mises.clone())];
        fields.push(("max_stretch", false, self.stretches[1].clone()));
        fields.extend(self.contact_pressure.iter().map(|pressure| ("contact_pressure", false, pressure.clone())));
        let names = ["displacement_x", "displacement_y", "displacement_z"];
        fields.extend(names.into_iter().zip(components(&self.u)).map(|(name, values)| (name, true, values)));
        Frame::on_surface(&self.structure.places(&self.u), &self.structure.surface.triangles, &fields)
    }

    pub fn write_vtu(&self, name: &str, run: &mut Run) -> Result<(), Failure> {
        fn field<'a>(name: &'static str, parts: &'a [Vec<f64>]) -> Field<'a> {
            Field { name, components: parts.iter().map(Vec::as_slice).collect() }
        }
        let [points, displacement] = [&self.structure.places(&self.u), &self.u].map(|vectors| components(vectors));
        let mut fields = vec![
            field("displacement", &displacement),
            field("von_mises", std::slice::from_ref(&self.von_mises)),
            field("membrane_stress", &self.stress),
            field("min_stretch", &self.stretches[..1]),
            field("max_stretch", &self.stretches[1..]),
        ];
        fields.extend(self.structure.bends().then(|| field("bending_moment", &self.moment)));
        fields.extend(
            self.contact_pressure.iter().map(|pressure| field("contact_pressure", std::slice::from_ref(pressure))),
        );
        let cells: Vec<&[u32]> = self.structure.surface.triangles.iter().map(|corners| &corners[..]).collect();
        run.write_artifact(name, |sink| {
            vtk::write_quadratic(sink, points.each_ref().map(Vec::as_slice), &cells, &fields)
        })
    }

    pub fn write_picture(&self, run: &mut Run) -> Result<(), Failure> {
        let (surface, distances) = (&self.structure.surface, self.distances());
        let [low, high] = point::bounds(surface.points.iter().copied());
        let hidden = VISIBLE * point::length(point::minus(high, low)) / vector::max_abs(&distances);
        let magnified = if hidden > 1.0 && hidden.is_finite() { 10f64.powf(hidden.log10().ceil()) } else { 1.0 };
        let title = if magnified > 1.0 {
            format!("displacement, drawn {magnified:e} times its size")
        } else {
            "displacement".to_owned()
        };
        let points: Vec<Point> =
            surface.points.iter().zip(&self.u).map(|(&place, &u)| plus(place, magnified, u)).collect();
        let outline: Vec<[Point; 2]> =
            surface.rim().map(|side| from_fn(|end| surface.points[surface.nodes_of(side)[end] as usize])).collect();
        let scene = Scene { points: &points, triangles: &surface.triangles, outline: &outline };
        run.write_artifact("fields.png", |sink| {
            scene.write_png(sink, &[(&title, &distances), ("von Mises stress", &self.von_mises)])
        })
    }
}
