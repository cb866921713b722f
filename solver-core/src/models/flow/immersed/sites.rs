//! The nodes of one field, the links between them, and which of them lie in a solid.

use std::array::from_fn;

use crate::base::formula::Point;
use crate::base::parallel::{BLOCK, for_chunks, generate};
use crate::discretize::grid::solid::{Corners, Solid};
use crate::models::flow::mesh::{BELOW, Mesh, Region};

/// A node this share of a link from a surface counts as solid, which keeps the cut stencils bounded.
pub(super) const STRIP: f64 = 0.05;

/// The obstacle that holds a node.
pub(super) type Owner = Option<u8>;

/// Link 2d leads down the axis d, and link 2d + 1 up it. The sides of the box are numbered in the same way.
pub(super) fn outward(link: usize) -> f64 {
    if link.is_multiple_of(2) { -1.0 } else { 1.0 }
}

pub(super) fn holds(region: &Region, at: [usize; 3]) -> bool {
    (0..3).all(|axis| region[axis].contains(&at[axis]))
}

/// Where a link leads.
#[derive(Clone, Copy)]
pub(super) struct Step {
    /// Absent if the link ends on a side of the box.
    pub to: Option<[usize; 3]>,
    pub length: f64,
    /// How far along it the control volume ends.
    pub to_face: f64,
}

/// Where the link from a node meets a solid.
#[derive(Clone, Copy)]
pub(super) struct Cut {
    pub distance: f64,
    pub point: Point,
    pub obstacle: usize,
}

/// Of a velocity component, or with `None` of the cells.
#[derive(Clone, Copy)]
pub(super) struct Sites<'m> {
    pub mesh: &'m Mesh,
    pub component: Option<usize>,
}

impl<'m> Sites<'m> {
    pub fn cells(mesh: &'m Mesh) -> Self {
        Self { mesh, component: None }
    }

    pub fn faces(mesh: &'m Mesh, component: usize) -> Self {
        Self { mesh, component: Some(component) }
    }

    pub fn links(self) -> std::ops::Range<usize> {
        0..2 * self.mesh.dimensions
    }

    /// Those on the sides of the box too. Around a periodic axis, the last face is the first.
    pub fn all(self) -> Region {
        let has_last = |axis: usize| self.component == Some(axis) && !self.mesh.is_periodic(axis);
        from_fn(|axis| 0..self.mesh.cells[axis] + usize::from(has_last(axis)))
    }

    pub fn free(self) -> Region {
        self.component.map_or_else(|| self.all(), |component| self.mesh.free_faces(component))
    }

    /// In the order of storage.
    pub fn each(self) -> impl Iterator<Item = [usize; 3]> + use<> {
        let [nx, ny, nz] = self.all().map(|range| range.end);
        (0..nz).flat_map(move |k| (0..ny).flat_map(move |j| (0..nx).map(move |i| [i, j, k])))
    }

    /// A padded field, whose ghosts have the default value.
    pub fn field<T: Clone + Default + Send>(self, value: impl Fn([usize; 3]) -> T + Sync) -> Vec<T> {
        let all = self.all();
        let entry = |place: usize| Some(self.mesh.locate(place)).filter(|&at| holds(&all, at)).map(&value);
        generate(self.mesh.padded.iter().product(), |place| entry(place).unwrap_or_default())
    }

    pub fn position(self, at: [usize; 3]) -> Point {
        self.mesh.position(self.component, at)
    }

    pub fn along(self, at: [usize; 3], link: usize, distance: f64) -> Point {
        let mut point = self.position(at);
        point[link / 2] += outward(link) * distance;
        point
    }

    pub fn step(self, at: [usize; 3], link: usize) -> Step {
        let (axis, is_up) = (link / 2, link % 2 == 1);
        let (metrics, count, own) = (&self.mesh.axes[axis], self.all()[axis].end, at[axis]);
        let mut to = at;
        to[axis] = if is_up { (own + 1) % count } else { (own + count - 1) % count };
        let to = (self.mesh.is_periodic(axis) || own != if is_up { count - 1 } else { 0 }).then_some(to);
        if self.component == Some(axis) {
            let length = to.map_or(0.0, |to| metrics.width.at(if is_up { own } else { to[axis] }));
            return Step { to, length, to_face: 0.5 * length };
        }
        let to_face = 0.5 * metrics.width.at(own);
        Step { to, length: to_face + to.map_or(0.0, |to| 0.5 * metrics.width.at(to[axis])), to_face }
    }

    /// Of the control volume.
    pub fn corners(self, at: [usize; 3]) -> Corners {
        let mut corners = [self.position(at); 2];
        self.links().for_each(|link| corners[link % 2][link / 2] += outward(link) * self.step(at, link).to_face);
        corners
    }

    /// Of the control volume's face across a link.
    pub fn face(self, at: [usize; 3], link: usize) -> Corners {
        let mut corners = self.corners(at);
        corners[1 - link % 2][link / 2] = corners[link % 2][link / 2];
        corners
    }

    pub fn width(self, at: [usize; 3], axis: usize) -> f64 {
        let metrics = &self.mesh.axes[axis];
        (if self.component == Some(axis) { &metrics.gap } else { &metrics.width }).at(at[axis])
    }

    /// Of the control volume's faces across an axis.
    pub fn area(self, at: [usize; 3], axis: usize) -> f64 {
        self.width(at, (axis + 1) % 3) * self.width(at, (axis + 2) % 3)
    }

    pub fn volume(self, at: [usize; 3]) -> f64 {
        self.width(at, 0) * self.area(at, 0)
    }

    /// The share of a velocity node's own face that is not solid.
    pub fn open_area(self, solid: &Solid, at: [usize; 3]) -> f64 {
        let (axis, mut corners) = (self.component.unwrap_or(0), self.corners(at));
        corners.iter_mut().for_each(|corner| corner[axis] = self.position(at)[axis]);
        solid.open_area(axis, corners)
    }

    /// A padded field, with the strip beside each surface counted as solid.
    pub fn owners(self, solid: &Solid) -> Vec<Owner> {
        let inside = self.field(|at| solid.owner(self.position(at)).map(|owner| owner as u8));
        let free = self.free();
        self.field(|at| {
            let beside = |link: usize| {
                let Step { to, length, .. } = self.step(at, link);
                let may_be_near = holds(&free, at) && to.is_none_or(|to| inside[self.mesh.index(to)].is_some());
                may_be_near.then(|| solid.owner(self.along(at, link, STRIP * length)))?.map(|owner| owner as u8)
            };
            inside[self.mesh.index(at)].or_else(|| self.links().find_map(beside))
        })
    }

    /// For a link from an open node. If it ends in the strip, it is continued to the surface.
    pub fn cut(self, solid: &Solid, owners: &[Owner], at: [usize; 3], link: usize) -> Option<Cut> {
        let Step { to, length, .. } = self.step(at, link);
        let owner = match to {
            Some(to) => usize::from(owners[self.mesh.index(to)]?),
            None => solid.owner(self.along(at, link, length))?,
        };
        let end =
            [length, (1.0 + STRIP) * length].into_iter().find(|&end| solid.owner(self.along(at, link, end)).is_some());
        let (distance, obstacle) = end.map_or((length, owner), |end| {
            let (share, obstacle) = solid.crossing(self.position(at), self.along(at, link, end));
            ((share * end).max(STRIP * length), obstacle)
        });
        Some(Cut { distance, point: solid.within(self.along(at, link, distance)), obstacle })
    }
}

/// Copies a whole padded plane across an axis onto another. The first cell's plane is 0.
pub(super) fn copy_plane(mesh: &Mesh, field: &mut [f64], axis: usize, from: isize, to: isize) {
    let stride = mesh.strides[axis] as usize;
    let [from, to] = [from, to].map(|plane| BELOW.wrapping_add_signed(plane) * stride);
    for slab in field.chunks_exact_mut(stride * mesh.padded[axis]) {
        slab.copy_within(from..from + stride, to);
    }
}

/// Fills one layer of ghosts around each periodic axis.
pub(super) fn wrap(mesh: &Mesh, field: &mut [f64]) {
    for axis in (0..mesh.dimensions).filter(|&axis| mesh.is_periodic(axis)) {
        let cells = mesh.cells[axis] as isize;
        copy_plane(mesh, field, axis, cells - 1, -1);
        copy_plane(mesh, field, axis, 0, cells);
    }
}

/// The nodes of a field that have an equation.
pub(super) struct Unknowns {
    /// Where each lies in a padded field.
    pub places: Vec<u32>,
    /// The unknown at each place of a padded field, or a number past the last.
    numbers: Vec<u32>,
}

impl Unknowns {
    pub fn new(is_unknown: &[bool]) -> Self {
        let places: Vec<u32> = (0..is_unknown.len() as u32).filter(|&place| is_unknown[place as usize]).collect();
        Self { numbers: crate::linalg::assemble::places(&places, is_unknown.len()), places }
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    #[inline(always)]
    pub fn number(&self, place: usize) -> Option<usize> {
        Some(self.numbers[place] as usize).filter(|&number| number < self.len())
    }

    /// x = value(number, place, x).
    pub fn update(&self, x: &mut [f64], value: impl Fn(usize, usize, f64) -> f64 + Sync) {
        for_chunks(x, BLOCK, &|first, x| {
            for (number, (x, &place)) in (first..).zip(x.iter_mut().zip(&self.places[first..])) {
                *x = value(number, place as usize, *x);
            }
        });
    }

    pub fn gather(&self, field: &[f64], x: &mut [f64]) {
        self.update(x, |_, place, _| field[place]);
    }

    /// Sets a padded field to `value(number)`. Its other places get `elsewhere`, or else keep their values.
    pub fn scatter(&self, field: &mut [f64], elsewhere: Option<f64>, value: impl Fn(usize) -> f64 + Sync) {
        for_chunks(field, BLOCK, &|first, field| {
            for (place, entry) in (first..).zip(field) {
                *entry = self.number(place).map(&value).or(elsewhere).unwrap_or(*entry);
            }
        });
    }
}
