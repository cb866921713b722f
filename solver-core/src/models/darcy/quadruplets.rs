//! The near-well correction of Kramarenko, Nikitin and Vassilevski (2017), equations 6 to 12 and Algorithm 1.
//!
//! Around a cell the pressure is taken to be linear plus e G, with G the singularity of the nearest well. For each
//! face, the four coefficients come from the rises of the pressure to the point behind that face and to the three other
//! points that give the largest determinant. A face with a given flux stands in for a point.

use super::correction::Sampled;
use super::wells::{Perforation, Well};
use crate::base::formula::Point;
use crate::base::point::{self, apply, minus};
use crate::discretize::fv::diffusion::{Behind, Diffusion};
use crate::discretize::fv::form::Form;
use crate::discretize::fv::tensor;

/// Of the size that the curvature of G gives a determinant: below the first share more points are sought, and below
/// the second there is no fit.
const WEAK: f64 = 0.03;
const DEGENERATE: f64 = 1e-9;
/// The search takes the cube of this.
const MOST_POINTS: usize = 40;

type Row = [f64; 4];

/// The rise of x, y, z and G to one point, and that of the pressure.
struct Datum {
    row: Row,
    rise: Form,
}

/// The point that the rises are taken from.
struct Centre {
    place: Point,
    singular: f64,
    pressure: Form,
}

/// Its product with a fourth row is the determinant of the four.
fn cofactors(rows: [&Row; 3]) -> Row {
    let minor = |columns: [usize; 3]| tensor::determinant(&rows.map(|row| columns.map(|column| row[column])));
    [-minor([1, 2, 3]), minor([0, 2, 3]), -minor([0, 1, 3]), minor([0, 1, 2])]
}

fn product(a: &Row, b: &Row) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The largest determinant that `first` has with three of the data, and those three. The earliest wins a tie.
fn best_triple(first: &Row, data: &[Datum]) -> (f64, [usize; 3]) {
    let (count, mut best) = (data.len().min(MOST_POINTS), (0.0, [0; 3]));
    for (i, j) in (0..count).flat_map(|i| (i + 1..count).map(move |j| (i, j))) {
        let normal = cofactors([first, &data[i].row, &data[j].row]);
        for (k, datum) in data.iter().enumerate().take(count).skip(j + 1) {
            let size = product(&normal, &datum.row).abs();
            if size > best.0 * (1.0 + 1e-9) {
                best = (size, [i, j, k]);
            }
        }
    }
    best
}

/// The flux out through each face of a cell; none if the points do not determine it.
fn outflows(
    diffusion: Diffusion,
    well: &Well,
    source: &Perforation,
    cell: usize,
    centre: &Centre,
) -> Option<Vec<Form>> {
    let (mesh, sampled) = (diffusion.mesh, Sampled::new(diffusion, well, source, cell));
    let row = |[x, y, z]: Point, singular: f64| [x, y, z, singular];
    let to_point = |place: Point, singular: f64, mut rise: Form| {
        rise.add(-1.0, &centre.pressure);
        Datum { row: row(minus(place, centre.place), singular - centre.singular), rise }
    };
    let links = &sampled.stencil.links;
    let behind_faces = links.iter().zip(&sampled.rises).map(|(link, &rise)| match link.behind {
        Behind::Cell(other) => to_point(mesh.centres[other], sampled.in_cell + rise, Form::unknown(other)),
        Behind::Value(value) => {
            to_point(mesh.face_centres[link.side.face], sampled.in_cell + rise, Form::constant(value))
        }
        Behind::Outflow(flux) => {
            Datum { row: row(link.reach, rise), rise: Form::constant(-flux / link.transmissibility) }
        }
    });
    let mut data: Vec<Datum> = behind_faces.collect();
    let neighbours: Vec<usize> = mesh.sides(cell).filter_map(|side| side.other).collect();
    let mut farther: Vec<usize> =
        neighbours.iter().flat_map(|&near| mesh.sides(near).filter_map(|side| side.other)).collect();
    farther.sort_unstable();
    farther.dedup();
    farther.retain(|other| *other != cell && !neighbours.contains(other));
    let to_cell =
        |other: usize| to_point(mesh.centres[other], well.in_unknown(&source.field, mesh, other), Form::unknown(other));
    data.extend(farther.into_iter().map(to_cell));

    // In units of its logarithm, G rises by h/r and bends by the square of that.
    let unit = source.skin_loss(1.0);
    let slope = data[..links.len()].iter().map(|datum| datum.row[3].abs() / unit).fold(0.0, f64::max);
    let natural = mesh.volumes[cell] * unit * slope * slope.min(1.0);
    let of_face = |face: usize| {
        let (link, mut form) = (&links[face], Form::default());
        if let Behind::Outflow(flux) = link.behind {
            return Some(Form::constant(flux));
        }
        let near = Some(best_triple(&data[face].row, &data[..links.len()])).filter(|best| best.0 > WEAK * natural);
        let (size, [i, j, k]) = near.unwrap_or_else(|| best_triple(&data[face].row, &data));
        let linear = point::times(-link.side.sign, apply(diffusion.tensor(cell), mesh.areas[link.side.face]));
        let (exact, chosen) = (row(linear, sampled.outflows[face]), [face, i, j, k]);
        for own in 0..4 {
            let normal = cofactors([1, 2, 3].map(|step| &data[chosen[(own + step) % 4]].row));
            form.add(product(&normal, &exact) / product(&normal, &data[chosen[own]].row), &data[chosen[own]].rise);
        }
        (size > DEGENERATE * natural).then_some(form)
    };
    (0..links.len()).map(of_face).collect()
}

/// The rate along a unit of a perforation: the outflow of its cell with the well in the place of the centre.
pub(super) fn strength(diffusion: Diffusion, well: &Well, perforation: &Perforation) -> Option<Form> {
    let (Perforation { piece, field, .. }, mut strength) = (perforation, Form::default());
    let place = well.axis.at(piece.place);
    let singular = field.pressure_outside(place) + perforation.skin_loss(well.bore.skin);
    let centre = Centre { place, singular, pressure: well.pressure.clone() };
    outflows(diffusion, well, perforation, piece.cell, &centre)?
        .iter()
        .for_each(|form| strength.add(piece.length.recip(), form));
    Some(strength)
}

/// For each face of a cell, what the outflow has beyond its two-point part.
pub(super) fn of_fluxes(diffusion: Diffusion, wells: &[Well], cell: usize) -> Vec<Form> {
    let (stencil, place) = (diffusion.stencil(cell), diffusion.mesh.centres[cell]);
    let near = wells.iter().filter_map(|well| Some((well, well.governing(cell, place)?)));
    let fitted =
        near.min_by(|a, b| a.0.axis.distance(place).total_cmp(&b.0.axis.distance(place))).and_then(|(well, source)| {
            let singular = well.in_unknown(&source.field, diffusion.mesh, cell);
            outflows(diffusion, well, source, cell, &Centre { place, singular, pressure: Form::unknown(cell) })
        });
    // Where G cannot be told from a linear function, the plain scheme has it right.
    let Some(mut forms) = fitted else { return stencil.corrections() };
    for (link, form) in stencil.links.iter().zip(&mut forms) {
        link.behind.add_rise(cell, link.transmissibility, link.transmissibility, form);
    }
    forms
}

/// The first cell whose fit would span a change of K, which the paper's form of the pressure does not allow.
pub(super) fn in_mixed_rock(diffusion: Diffusion, well: &Well) -> Option<usize> {
    let (mesh, own) = (diffusion.mesh, diffusion.tensor(well.perforations[0].piece.cell));
    let near = (0..mesh.cell_count()).filter(|&cell| well.governing(cell, mesh.centres[cell]).is_some());
    let with_neighbours = |cell: usize| mesh.sides(cell).filter_map(|side| side.other).chain([cell]);
    near.flat_map(with_neighbours).flat_map(with_neighbours).find(|&cell| diffusion.tensor(cell) != own)
}
