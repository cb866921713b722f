//! Restricted additive Schwarz with one layer of overlap, and incomplete block factors in each subdomain.
//!
//! ```text
//! M_k = (D + L) D⁻¹ (D + U),   D_i = A_ii - Σ_{j<i} A_ij D_j⁻¹ A_ji
//! ```
//! L and U are those of A within the subdomain. Subdomains are runs of nodes of equal length, whose number follows
//! from the size of the matrix alone: the work is balanced on every mesh, and the result is the same on any threads.
//! A chain of strong links, as across a layer of flat cells, is eliminated from its ends, and so without error.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use super::Packed;
use super::hierarchy::STRONG;
use crate::base::parallel::{for_chunks, for_parts, vectorised, with_scratch};
use crate::linalg::assemble::places;
use crate::linalg::block_csr::{BlockCsr, add, pivoted_inverse, plus, product};

/// The most nodes of a subdomain, and the fewest that are worth a second one.
const MOST_NODES: usize = 4096;
const FEWEST_NODES: usize = 512;

#[derive(Clone, Default)]
pub(super) struct Subdomain {
    /// In the order of elimination, with the overlap.
    nodes: Vec<u32>,
    own: Range<usize>,
    /// For each node, where its lower and its upper entries begin; and then the end.
    starts: Vec<u32>,
    /// Of each entry: the place of its column in `nodes`, and that of its block in the matrix.
    columns: Vec<u32>,
    sources: Vec<u32>,
}

/// Places in `nodes`, last first as a tree grows over them that takes every strong link before a weak one.
fn elimination_order(graph: &BlockCsr<1>, nodes: &[u32]) -> Vec<u32> {
    let (mut order, mut is_taken) = (Vec::new(), vec![false; nodes.len()]);
    let mut next: BinaryHeap<_> = (0..nodes.len()).map(|place| (false, Reverse(place))).collect();
    while let Some((_, Reverse(place))) = next.pop() {
        if !std::mem::replace(&mut is_taken[place], true) {
            order.push(place as u32);
            let links = || graph.row(nodes[place] as usize).map(|(other, weight)| (other as u32, weight[0][0]));
            let least = STRONG * links().map(|link| link.1).fold(0.0, f64::max);
            let strong = links().filter(|link| link.1 >= least).filter_map(|link| nodes.binary_search(&link.0).ok());
            next.extend(strong.filter(|&other| !is_taken[other]).map(|other| (true, Reverse(other))));
        }
    }
    order.reverse();
    order
}

impl Subdomain {
    pub fn all_of(graph: &BlockCsr<1>) -> Vec<Self> {
        let nodes = graph.nodes();
        let count = if nodes < 2 * FEWEST_NODES { 1 } else { nodes.div_ceil(MOST_NODES).next_multiple_of(2) };
        let mut all = vec![Self::default(); count];
        for_chunks(&mut all, 1, &|part, slot| {
            slot[0] = Self::new(graph, part * nodes / count..(part + 1) * nodes / count)
        });
        all
    }

    fn new(graph: &BlockCsr<1>, own: Range<usize>) -> Self {
        let mut rising = graph.columns[graph.span(own.start).start..graph.span(own.end - 1).end].to_vec();
        rising.sort_unstable();
        rising.dedup();
        let order = elimination_order(graph, &rising);
        let (places, nodes) =
            (places(&order, order.len()), order.iter().map(|&place| rising[place as usize]).collect::<Vec<_>>());
        let (mut starts, mut entries) = (vec![0], Vec::new());
        for (place, &node) in (0..).zip(&nodes) {
            let entry = |at: usize| Some((places[rising.binary_search(&graph.columns[at]).ok()?], at as u32));
            for half in [std::cmp::Ordering::Less, std::cmp::Ordering::Greater] {
                entries.extend(graph.span(node as usize).filter_map(entry).filter(|entry| entry.0.cmp(&place) == half));
                starts.push(entries.len() as u32);
            }
        }
        let (columns, sources) = entries.into_iter().unzip();
        Self { own, nodes, starts, columns, sources }
    }

    /// Half 0 is the lower one.
    #[inline(always)]
    fn half(&self, place: usize, half: usize) -> Range<usize> {
        self.starts[2 * place + half] as usize..self.starts[2 * place + half + 1] as usize
    }

    fn factorise<const N: usize>(&self, matrix: &BlockCsr<N>) -> Factors<N> {
        let (mut inverses, block) =
            (Vec::with_capacity(self.nodes.len()), |entry: usize| &matrix.blocks[self.sources[entry] as usize]);
        vectorised!(for (place, &node) in self.nodes.iter().enumerate() {
            let mut pivot = *matrix.diagonal(node as usize);
            for entry in self.half(place, 0) {
                let earlier = self.columns[entry] as usize;
                if let Some(mirror) = self.half(earlier, 1).find(|&mirror| self.columns[mirror] as usize == place) {
                    add(&mut pivot, -1.0, &product(&product(block(entry), &inverses[earlier]), block(mirror)));
                }
            }
            inverses.push(pivoted_inverse(&pivot));
        });
        Factors {
            inverses: inverses.iter().map(Packed::of).collect(),
            entries: (0..self.sources.len()).map(block).map(Packed::of).collect(),
        }
    }
}

/// D⁻¹ of a subdomain, and its L and U.
#[derive(Clone, Default)]
struct Factors<const N: usize> {
    inverses: Vec<Packed<N>>,
    entries: Vec<Packed<N>>,
}

pub(super) struct Schwarz<'a, const N: usize> {
    subdomains: &'a [Subdomain],
    lengths: Vec<usize>,
    factors: Vec<Factors<N>>,
}

impl<'a, const N: usize> Schwarz<'a, N> {
    pub fn new(subdomains: &'a [Subdomain], matrix: &BlockCsr<N>) -> Self {
        let mut factors = vec![Factors::default(); subdomains.len()];
        for_chunks(&mut factors, 1, &|number, slot| slot[0] = subdomains[number].factorise(matrix));
        Self { subdomains, lengths: subdomains.iter().map(|subdomain| subdomain.own.len()).collect(), factors }
    }

    /// z += M⁻¹ r.
    pub fn add(&self, r: &[[f64; N]], z: &mut [[f64; N]]) {
        for_parts(z, &self.lengths, &|first, z| {
            let number = self.subdomains.partition_point(|other| other.own.start < first);
            let (subdomain, Factors { inverses, entries }) = (&self.subdomains[number], &self.factors[number]);
            with_scratch(N * inverses.len(), |local| {
                let local = local.as_chunks_mut::<N>().0;
                let half = |place: usize, half: usize| {
                    subdomain.columns[subdomain.half(place, half)].iter().zip(&entries[subdomain.half(place, half)])
                };
                vectorised!({
                    for (place, &node) in subdomain.nodes.iter().enumerate() {
                        let mut rest = r[node as usize];
                        for (&earlier, block) in half(place, 0) {
                            rest = plus(rest, -1.0, block.times(&local[earlier as usize]));
                        }
                        local[place] = inverses[place].times(&rest);
                    }
                    for (place, &node) in subdomain.nodes.iter().enumerate().rev() {
                        let mut sum = [0.0; N];
                        for (&later, block) in half(place, 1) {
                            sum = plus(sum, 1.0, block.times(&local[later as usize]));
                        }
                        local[place] = plus(local[place], -1.0, inverses[place].times(&sum));
                        if let Some(z) = z.get_mut((node as usize).wrapping_sub(first)) {
                            *z = plus(*z, 1.0, local[place]);
                        }
                    }
                });
            });
        });
    }
}
