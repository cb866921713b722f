//! The parallel loop over the rows of a mesh. A kernel that is inlined gets the processor's vector instructions.

use std::array::from_fn;
use std::ops::Range;

use super::mesh::{Mesh, Region, Row, Storage};
use crate::base::parallel::{BLOCK, join, vectorised};

/// N arrays for each of up to three regions. Those of a region that is not there are empty.
type Outputs<'a, const N: usize> = [[&'a mut [f64]; N]; 3];

impl Mesh {
    /// Calls `kernel` on each row of a region, with that row of each output.
    pub fn for_rows<const N: usize>(
        &self,
        region: &Region,
        storage: Storage,
        outputs: [&mut [f64]; N],
        kernel: impl Fn(&Row, [&mut [f64]; N]) + Sync,
    ) {
        self.reduce_rows(region, storage, outputs, kernel, |(), ()| ());
    }

    /// The same, and merges what the rows return in an order that depends on the region alone.
    pub fn reduce_rows<const N: usize, R: Send>(
        &self,
        region: &Region,
        storage: Storage,
        outputs: [&mut [f64]; N],
        kernel: impl Fn(&Row, [&mut [f64]; N]) -> R + Sync,
        merge: impl Fn(R, R) -> R + Sync,
    ) -> R {
        let outputs = [outputs, from_fn(|_| Default::default()), from_fn(|_| Default::default())];
        Rows::new(
            self,
            std::slice::from_ref(region),
            storage,
            #[inline(always)]
            |_, row, outputs| kernel(row, outputs),
            merge,
        )
        .visit_all(outputs)
    }

    /// Calls `kernel` with each component, each row of its free faces, and that row of the component of each field.
    ///
    /// The components take turns row by row, so what they share is read from memory once.
    pub fn for_face_rows<const N: usize>(
        &self,
        fields: [&mut [Vec<f64>]; N],
        kernel: impl Fn(usize, &Row, [&mut [f64]; N]) + Sync,
    ) {
        let (regions, mut fields) = ([0, 1, 2].map(|c| self.free_faces(c)), fields.map(|field| field.iter_mut()));
        let outputs = from_fn(|_| fields.each_mut().map(|field| field.next().map_or(&mut [][..], Vec::as_mut_slice)));
        Rows::new(self, &regions[..self.dimensions], Storage::Padded, kernel, |(), ()| ()).visit_all(outputs);
    }
}

struct Rows<'a, const N: usize, K, M> {
    mesh: &'a Mesh,
    regions: &'a [Region],
    /// The least region that holds them all. Rows are numbered within it.
    hull: Region,
    storage: Storage,
    kernel: K,
    merge: M,
}

impl<'a, const N: usize, R: Send, K, M> Rows<'a, N, K, M>
where
    K: Fn(usize, &Row, [&mut [f64]; N]) -> R + Sync,
    M: Fn(R, R) -> R + Sync,
{
    fn new(mesh: &'a Mesh, regions: &'a [Region], storage: Storage, kernel: K, merge: M) -> Self {
        let widen = |hull: Range<usize>, own: Range<usize>| hull.start.min(own.start)..hull.end.max(own.end);
        let hull = from_fn(|axis| regions.iter().map(|region| region[axis].clone()).reduce(widen).unwrap_or(0..0));
        Self { mesh, regions, hull, storage, kernel, merge }
    }

    fn visit_all(&self, outputs: Outputs<N>) -> R {
        self.visit(0..self.hull[1].len() * self.hull[2].len(), 0, outputs).expect("a region has a row")
    }

    fn place(&self, number: usize) -> [usize; 2] {
        let [_, ys, zs] = &self.hull;
        [ys.start + number % ys.len(), zs.start + number / ys.len()]
    }

    /// A row, and where it starts in the outputs.
    #[inline(always)]
    fn row(&self, xs: &Range<usize>, number: usize, [j, k]: [usize; 2]) -> (Row, usize) {
        let (first, compact_start) = ([xs.start, j, k], number * xs.len());
        let start = self.mesh.index(first);
        (
            Row { first, len: xs.len(), start, compact_start },
            if self.storage == Storage::Padded { start } else { compact_start },
        )
    }

    #[inline(always)]
    fn merged(&self, first: Option<R>, second: Option<R>) -> Option<R> {
        match (first, second) {
            (Some(first), Some(second)) => Some((self.merge)(first, second)),
            (first, second) => first.or(second),
        }
    }

    /// `outputs` begin at `offset` of the whole arrays.
    fn visit(&self, numbers: Range<usize>, offset: usize, mut outputs: Outputs<N>) -> Option<R> {
        if numbers.len() == 1 || numbers.len() * self.hull[0].len() <= BLOCK {
            return self.visit_here(numbers, offset, outputs);
        }
        let middle = numbers.start + numbers.len() / 2;
        let cut = self.row(&self.hull[0], middle, self.place(middle)).1;
        let lower = outputs
            .each_mut()
            .map(|group| group.each_mut().map(|output| output.split_off_mut(..cut - offset).unwrap_or_default()));
        let (mut lower, mut upper, mut first, mut second) = (Some(lower), Some(outputs), None, None);
        join(
            &mut || first = lower.take().and_then(|outputs| self.visit(numbers.start..middle, offset, outputs)),
            &mut || second = upper.take().and_then(|outputs| self.visit(middle..numbers.end, cut, outputs)),
        );
        self.merged(first, second)
    }

    fn visit_here(&self, numbers: Range<usize>, offset: usize, mut outputs: Outputs<N>) -> Option<R> {
        vectorised!({
            let ([mut j, mut k], mut result) = (self.place(numbers.start), None);
            for number in numbers {
                for (index, ([xs, ys, zs], outputs)) in self.regions.iter().zip(&mut outputs).enumerate() {
                    if ys.contains(&j) && zs.contains(&k) {
                        let (row, start) = self.row(xs, number, [j, k]);
                        let mut own: [&mut [f64]; N] = from_fn(|_| Default::default());
                        own.iter_mut()
                            .zip(outputs)
                            .for_each(|(own, output)| *own = &mut output[start - offset..][..row.len]);
                        result = self.merged(result, Some((self.kernel)(index, &row, own)));
                    }
                }
                (j, k) = if j + 1 < self.hull[1].end { (j + 1, k) } else { (self.hull[1].start, k + 1) };
            }
            result
        })
    }
}
