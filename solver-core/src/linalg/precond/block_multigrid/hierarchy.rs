//! The aggregates and patterns of all levels, from a graph with weights, by matching pairs in rounds (Notay 2010).

use super::schwarz::Subdomain;
use crate::base::parallel::for_parts;
use crate::linalg::block_csr::{Block, BlockCsr, NODES_IN_TASK};
use crate::mesh::NONE;
use crate::mesh::polyhedra::Lists;

/// A level with at most this many nodes is solved exactly.
const COARSEST: usize = 16;
/// Of matching for each level, which so has about a quarter of the nodes.
const ROUNDS: usize = 2;
/// A link may be matched if it has this share of the strongest of its node.
pub(super) const STRONG: f64 = 0.25;

/// Two nodes, and how strongly they are coupled.
type Link = ([u32; 2], f64);

/// What serves every matrix on one graph.
pub(crate) struct Hierarchy {
    pub(super) patterns: Vec<Pattern>,
}

pub(super) struct Pattern {
    /// With the weights as its entries.
    pub graph: BlockCsr<1>,
    pub subdomains: Vec<Subdomain>,
    /// The node of the next level that each belongs to, and the nodes of each of those.
    pub aggregate_of: Vec<u32>,
    pub members: Lists,
}

type RowFiller<'a, const N: usize> = dyn Fn(usize, &[u32], &mut [Block<N>]) + Sync + 'a;

impl Hierarchy {
    /// The graph is connected, and nodes with near numbers lie near each other.
    pub fn new(nodes: usize, links: Vec<Link>) -> Self {
        let both_ways = || links.iter().flat_map(|&([a, b], weight)| [(a, b, weight), (b, a, weight)]);
        let mut graph = BlockCsr::with_pattern(nodes, both_ways().map(|(row, column, _)| (row, column)).collect());
        for (row, column, weight) in both_ways() {
            let at = graph.position(row as usize, column as usize).expect("the pattern was made from these links");
            graph.blocks[at][0][0] += weight;
        }
        let mut patterns = Vec::new();
        while graph.nodes() > COARSEST {
            let (mut aggregate_of, mut coarse): (Vec<u32>, _) = ((0..graph.nodes() as u32).collect(), graph.clone());
            for _ in 0..ROUNDS {
                let (pair_of, count) = pairs(&coarse);
                aggregate_of.iter_mut().for_each(|node| *node = pair_of[*node as usize]);
                coarse = coarse.aggregated(&pair_of, count);
            }
            let members = aggregate_of.iter().zip(0..).map(|(&coarse, fine)| [coarse, fine]).collect::<Vec<_>>();
            let (members, subdomains) = (Lists::grouped(coarse.nodes(), &members), Subdomain::all_of(&graph));
            patterns.push(Pattern { graph: std::mem::replace(&mut graph, coarse), subdomains, aggregate_of, members });
        }
        patterns.push(Pattern { graph, subdomains: Vec::new(), aggregate_of: Vec::new(), members: Lists::default() });
        Self { patterns }
    }

    /// A matrix on the graph. `fill` gets each row with its columns and its blocks, which are zero.
    pub fn matrix<const N: usize>(&self, fill: &RowFiller<N>) -> BlockCsr<N> {
        self.patterns[0].matrix(fill)
    }
}

impl Pattern {
    pub fn matrix<const N: usize>(&self, fill: &RowFiller<N>) -> BlockCsr<N> {
        let BlockCsr { starts, columns, diagonals, .. } = &self.graph;
        let (mut blocks, nodes) = (vec![[[0.0; N]; N]; columns.len()], diagonals.len());
        let task = |first: usize| (starts[nodes.min(first + NODES_IN_TASK)] - starts[first]) as usize;
        let lengths: Vec<usize> = (0..nodes).step_by(NODES_IN_TASK).map(task).collect();
        for_parts(&mut blocks, &lengths, &|offset, blocks| {
            let first = starts.partition_point(|&start| (start as usize) < offset);
            for row in first..nodes.min(first + NODES_IN_TASK) {
                let span = self.graph.span(row);
                fill(row, &columns[span.clone()], &mut blocks[span.start - offset..span.end - offset]);
            }
        });
        BlockCsr { starts: starts.clone(), columns: columns.clone(), diagonals: diagonals.clone(), blocks }
    }
}

/// The pair of each node, and their number. A node with no partner left joins its strongest neighbour.
fn pairs(graph: &BlockCsr<1>) -> (Vec<u32>, usize) {
    let (mut pair_of, mut count) = (vec![NONE; graph.nodes()], 0);
    for node in 0..graph.nodes() {
        if pair_of[node] != NONE {
            continue;
        }
        let links = || graph.row(node).filter(|link| link.0 != node).map(|(other, weight)| (other, weight[0][0]));
        let stronger = |best: (usize, f64), next: (usize, f64)| if next.1 > 1.001 * best.1 { next } else { best };
        let (strongest, most) = links().fold((node, 0.0), stronger);
        let (partner, weight) = links().filter(|link| pair_of[link.0] == NONE).fold((node, 0.0), stronger);
        if weight >= STRONG * most {
            (pair_of[node], pair_of[partner], count) = (count, count, count + 1);
        } else if pair_of[strongest] != NONE {
            pair_of[node] = pair_of[strongest];
        }
    }
    (pair_of, count as usize)
}
