//! The cell-centred grid of a ball, and the finite volumes on it (Chang 1986, section 1).
//!
//! ```text
//! r_i = (i + ½) R / I,    θ_j = (j + ½) π / J,    φ_k = (k + ½) 2π / K
//! V Δf = Σ link (f_neighbour - f)
//! ```
//! Fields are stored with φ fastest, so a ring of K cells is contiguous, and so is a shell of J rings.
//! The neighbour across the origin or a pole is the cell that lies there, and its link is zero.

use std::array::from_fn;
use std::f64::consts::{PI, TAU};

use crate::base::formula::{Azimuths, Point};
use crate::base::parallel::for_chunks;
use crate::base::stop::Failure;
use crate::linalg::assemble;
use crate::linalg::csr::Csr;
use crate::linalg::operator::Operator;

const CELLS_PER_TASK: usize = 4096;

pub(super) type Vector = [f64; 3];

/// The sides of a cell, two for each of r, θ and φ.
pub(super) const INNER: usize = 0;
pub(super) const OUTER: usize = 1;
pub(super) const NORTH: usize = 2;
pub(super) const SOUTH: usize = 3;
pub(super) const WEST: usize = 4;
pub(super) const EAST: usize = 5;

#[inline(always)]
pub(super) fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

/// a + factor b.
#[inline(always)]
pub(super) fn plus(a: Vector, factor: f64, b: Vector) -> Vector {
    [a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]]
}

#[inline(always)]
pub(super) fn times(factor: f64, a: Vector) -> Vector {
    [factor * a[0], factor * a[1], factor * a[2]]
}

/// The unit vectors along r, θ and φ.
#[derive(Clone, Copy)]
pub(super) struct Basis(pub [Vector; 3]);

impl Basis {
    #[inline(always)]
    pub fn spherical(&self, cartesian: Vector) -> Vector {
        [dot(self.0[0], cartesian), dot(self.0[1], cartesian), dot(self.0[2], cartesian)]
    }

    #[inline(always)]
    pub fn cartesian(&self, [u, v, w]: Vector) -> Vector {
        plus(plus(times(u, self.0[0]), v, self.0[1]), w, self.0[2])
    }
}

/// How lengths and volumes are measured.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Metric {
    /// By the midpoint rule, as in the paper.
    Midpoint,
    /// With exact volumes, and chords for arcs, so that every difference is exact for x, y and z.
    Fitted,
}

/// What the cells of one ring share.
#[derive(Clone)]
pub(super) struct Ring {
    pub radius: f64,
    pub sine: f64,
    pub cosine: f64,
    pub volume: f64,
    /// For each side. That of the wall leads to a ghost cell.
    pub links: [f64; 6],
    /// The sum of the links to other cells.
    pub coupling: f64,
    /// The lengths of a cell along r, θ and φ.
    pub widths: Vector,
    /// What turns the difference between two opposite neighbours into a derivative.
    pub slopes: Vector,
}

pub(super) struct Cell<'a> {
    pub index: usize,
    /// i, j and k.
    pub place: [usize; 3],
    /// The index within its shell, which is also that of its direction.
    pub direction: usize,
    /// The neighbour on each side. Across the wall it is the cell itself.
    pub around: [usize; 6],
    pub ring: &'a Ring,
    pub basis: &'a Basis,
}

impl Cell<'_> {
    #[inline(always)]
    pub fn is_at_wall(&self) -> bool {
        self.around[OUTER] == self.index
    }

    #[inline(always)]
    pub fn position(&self) -> Point {
        times(self.ring.radius, self.basis.0[0])
    }

    /// -V Δf, with no flux through the wall.
    #[inline(always)]
    pub fn stiffness(&self, field: &[f64]) -> f64 {
        let part = |side: usize| self.ring.links[side] * (field[self.index] - field[self.around[side]]);
        (part(INNER) + part(OUTER)) + (part(NORTH) + part(SOUTH)) + (part(WEST) + part(EAST))
    }

    /// ∇f in Cartesian components. At the wall it is one-sided, since a mirrored ghost would halve it.
    #[inline(always)]
    pub fn gradient(&self, field: &[f64]) -> Vector {
        let slope = |d: usize| self.ring.slopes[d] * (field[self.around[2 * d + 1]] - field[self.around[2 * d]]);
        self.basis.cartesian([if self.is_at_wall() { 2.0 * slope(0) } else { slope(0) }, slope(1), slope(2)])
    }

    /// The velocity on each side. Its mean across the wall is the wall's.
    #[inline(always)]
    pub fn star(&self, velocity: &[Vector], wall: impl FnOnce() -> Vector) -> [Vector; 6] {
        let mut star: [Vector; 6] = from_fn(|side| velocity[self.around[side]]);
        if self.is_at_wall() {
            star[OUTER] = plus(times(2.0, wall()), -1.0, star[OUTER]);
        }
        star
    }

    /// The Laplacian of each component.
    #[inline(always)]
    pub fn laplacian(&self, centre: Vector, star: &[Vector; 6]) -> Vector {
        let add = |sum: Vector, side: usize| plus(sum, self.ring.links[side], plus(star[side], -1.0, centre));
        times(self.ring.volume.recip(), (0..6).fold([0.0; 3], add))
    }

    /// The central differences of each component along r, θ and φ.
    #[inline(always)]
    pub fn differences(&self, star: &[Vector; 6]) -> [Vector; 3] {
        from_fn(|d| times(self.ring.slopes[d], plus(star[2 * d + 1], -1.0, star[2 * d])))
    }

    /// The flux out through each side, from those through every cell's outer, south and east side.
    #[inline(always)]
    pub fn outflows(&self, fluxes: &[Vector]) -> [f64; 6] {
        let behind = |d: usize| if self.ring.links[2 * d] > 0.0 { -fluxes[self.around[2 * d]][d] } else { 0.0 };
        let ahead = fluxes[self.index];
        [behind(0), ahead[0], behind(1), ahead[1], behind(2), ahead[2]]
    }
}

/// The factors of the Laplacian. A link along r is `radial_links` times a solid angle, and the others are
/// those of the unit sphere times the thickness of a shell.
#[derive(Clone)]
pub(super) struct Factors {
    /// For each shell, per solid angle.
    pub volumes: Vec<f64>,
    pub radial_links: Vec<f64>,
    pub solid_angles: Vec<f64>,
    pub polar_links: Vec<f64>,
    pub azimuthal_links: Vec<f64>,
}

#[derive(Clone)]
pub(super) struct Grid {
    pub cells: [usize; 3],
    pub radius: f64,
    pub metric: Metric,
    /// In r, θ and φ.
    pub spacing: Vector,
    pub factors: Factors,
    pub rings: Vec<Ring>,
    /// For each direction.
    pub bases: Vec<Basis>,
    pub azimuths: Azimuths,
}

pub(super) fn spacing(cells: [usize; 3], radius: f64) -> Vector {
    [radius / cells[0] as f64, PI / cells[1] as f64, TAU / cells[2] as f64]
}

impl Grid {
    pub fn new(cells: [usize; 3], radius: f64, metric: Metric) -> Self {
        let ([shells, rings, around], [h1, h2, h3]) = (cells, spacing(cells, radius));
        let is_fitted = metric == Metric::Fitted;
        let sine_of = |angle: f64| if is_fitted { angle.sin() } else { angle };
        let radii: Vec<f64> = (0..shells).map(|i| (i as f64 + 0.5) * h1).collect();
        let polar: Vec<(f64, f64)> = (0..rings).map(|j| ((j as f64 + 0.5) * h2).sin_cos()).collect();
        let band = 2.0 * sine_of(0.5 * h2) * h3;
        let factors = Factors {
            volumes: radii.iter().map(|r| h1 * (r * r + if is_fitted { h1 * h1 / 12.0 } else { 0.0 })).collect(),
            radial_links: (0..=shells).map(|i| (i * i) as f64 * h1).collect(),
            solid_angles: polar.iter().map(|(sine, _)| band * sine).collect(),
            polar_links: (0..=rings).map(|j| (j.min(rings - j) as f64 * h2).sin() * h3 / sine_of(h2)).collect(),
            azimuthal_links: polar.iter().map(|(sine, _)| band / (sine * (2.0 * sine_of(0.5 * h3)).powi(2))).collect(),
        };
        let ring = |number: usize| {
            let (i, j) = (number / rings, number % rings);
            let (r, (sine, cosine), solid_angle) = (radii[i], polar[j], factors.solid_angles[j]);
            let [inner, outer] = [i, i + 1].map(|face| factors.radial_links[face] * solid_angle);
            let [north, south] = [j, j + 1].map(|face| factors.polar_links[face] * h1);
            let along = factors.azimuthal_links[j] * h1;
            Ring {
                radius: r,
                sine,
                cosine,
                volume: factors.volumes[i] * solid_angle,
                links: [inner, outer, north, south, along, along],
                coupling: inner + if i + 1 < shells { outer } else { 0.0 } + north + south + 2.0 * along,
                widths: [h1, r * h2, r * sine * h3],
                slopes: [h1, r * sine_of(h2), r * sine * sine_of(h3)].map(|length| 0.5 / length),
            }
        };
        let azimuths = Azimuths::new((0..around).map(|k| (k as f64 + 0.5) * h3).collect());
        let basis = |direction: usize| {
            let ((sine, cosine), k) = (polar[direction / around], direction % around);
            let (x, y) = (azimuths.cosines[k], azimuths.sines[k]);
            Basis([[sine * x, sine * y, cosine], [cosine * x, cosine * y, -sine], [-y, x, 0.0]])
        };
        let (bases, rings) = ((0..rings * around).map(basis).collect(), (0..shells * rings).map(ring).collect());
        Self { cells, radius, metric, spacing: [h1, h2, h3], factors, rings, bases, azimuths }
    }

    pub fn size(&self) -> usize {
        self.cells.iter().product()
    }

    pub fn shell_size(&self) -> usize {
        self.cells[1] * self.cells[2]
    }

    pub fn volume(&self) -> f64 {
        self.cells[2] as f64 * self.rings.iter().map(|ring| ring.volume).sum::<f64>()
    }

    pub fn vector_field(&self) -> Vec<Vector> {
        vec![[0.0; 3]; self.size()]
    }

    /// The index of a cell that may lie one step past the origin, a pole or the wall, or anywhere around the axis.
    #[inline]
    pub fn wrapped(&self, [mut i, mut j, mut k]: [isize; 3]) -> usize {
        let [shells, rings, around] = self.cells.map(|count| count as isize);
        if !(0..rings).contains(&j) {
            (j, k) = (j.clamp(0, rings - 1), k + around / 2);
        }
        if i < 0 {
            (i, j, k) = (0, rings - 1 - j, k + around / 2);
        }
        ((i.min(shells - 1) * rings + j) * around + k.rem_euclid(around)) as usize
    }

    /// Whole rings that make one parallel task.
    pub fn cells_per_task(&self) -> usize {
        self.cells[2] * CELLS_PER_TASK.div_ceil(self.cells[2])
    }

    #[inline(always)]
    pub fn visit_ring(&self, number: usize, mut visit: impl FnMut(&Cell)) {
        let [shells, rings, count] = self.cells;
        let (i, j, first, shell) = (number / rings, number % rings, number * count, rings * count);
        let (ring, opposite) = (&self.rings[number], (rings - 1 - j) * count);
        for (k, basis) in self.bases[j * count..][..count].iter().enumerate() {
            let (index, turned) = (first + k, if 2 * k < count { k + count / 2 } else { k - count / 2 });
            let around = [
                if i > 0 { index - shell } else { opposite + turned },
                if i + 1 < shells { index + shell } else { index },
                if j > 0 { index - count } else { first + turned },
                if j + 1 < rings { index + count } else { first + turned },
                if k > 0 { index - 1 } else { index + count - 1 },
                if k + 1 < count { index + 1 } else { first },
            ];
            visit(&Cell { index, place: [i, j, k], direction: j * count + k, around, ring, basis });
        }
    }

    /// Changes each cell's entry of `field`, in parallel.
    pub fn update<T: Send>(&self, field: &mut [T], change: impl Fn(&Cell, &mut T) + Sync) {
        let count = self.cells[2];
        for_chunks(field, self.cells_per_task(), &|first, part| {
            for (number, row) in (first / count..).zip(part.chunks_mut(count)) {
                self.visit_ring(number, |cell| change(cell, &mut row[cell.place[2]]));
            }
        });
    }

    fn gather<const N: usize>(
        &self,
        terms: impl Fn(&Cell) -> [f64; N] + Sync,
        join: impl Fn(f64, f64) -> f64 + Sync,
    ) -> [f64; N] {
        let (rings, per_task) = (self.rings.len(), self.cells_per_task() / self.cells[2]);
        let mut of_tasks = vec![[0.0; N]; rings.div_ceil(per_task)];
        for_chunks(&mut of_tasks, 1, &|task, slot| {
            let mut total = [0.0; N];
            for number in task * per_task..rings.min((task + 1) * per_task) {
                self.visit_ring(number, |cell| {
                    let terms = terms(cell);
                    total = from_fn(|n| join(total[n], terms[n]));
                });
            }
            slot[0] = total;
        });
        of_tasks.iter().fold([0.0; N], |total, part| from_fn(|n| join(total[n], part[n])))
    }

    pub fn sums<const N: usize>(&self, terms: impl Fn(&Cell) -> [f64; N] + Sync) -> [f64; N] {
        self.gather(terms, |a, b| a + b)
    }

    /// Over the volume.
    pub fn means<const N: usize>(&self, terms: impl Fn(&Cell) -> [f64; N] + Sync) -> [f64; N] {
        let volume = self.volume();
        self.sums(|cell| terms(cell).map(|term| cell.ring.volume * term)).map(|integral| integral / volume)
    }

    /// The largest magnitudes; NaN if there is one, since magnitudes are ordered as their bits.
    pub fn maxima<const N: usize>(&self, terms: impl Fn(&Cell) -> [f64; N] + Sync) -> [f64; N] {
        self.gather(terms, |a, b| f64::from_bits(a.to_bits().max(b.abs().to_bits())))
    }

    /// The stiffness as a stored matrix.
    pub fn matrix(&self) -> Result<Csr<f64>, Failure> {
        assemble::from_unordered_rows((self.size(), self.size()), |index| {
            let (ring, place) = (&self.rings[index / self.cells[2]], self.place(index));
            let entry = move |side: usize| {
                let mut neighbour = place.map(|number| number as isize);
                neighbour[side / 2] += 2 * (side % 2) as isize - 1;
                (self.wrapped(neighbour), -ring.links[side])
            };
            let others = (0..6).map(entry).filter(move |&(column, link)| column != index && link != 0.0);
            others.chain([(index, ring.coupling)])
        })
    }

    /// The i, j and k of an index.
    pub fn place(&self, index: usize) -> [usize; 3] {
        [index / self.shell_size(), index / self.cells[2] % self.cells[1], index % self.cells[2]]
    }
}

/// The stiffness -V Δ with no flux through the wall. It is symmetric, and zero on constants.
impl Operator for Grid {
    fn apply(&self, x: &[f64], y: &mut [f64]) {
        self.update(y, |cell, y| *y = cell.stiffness(x));
    }

    fn apply_absolute(&self, x: &[f64], y: &mut [f64]) {
        self.update(y, |cell, y| {
            let of_side = |side: usize| cell.ring.links[side] * (x[cell.index].abs() + x[cell.around[side]].abs());
            *y = (0..6).map(of_side).sum();
        });
    }
}
