//! A matrix as an undirected graph: its components, a colouring, and a cut into equal parts.

use super::assemble::transpose;
use super::csr::Csr;

const NONE: u32 = u32::MAX;

pub(crate) struct Graph<'a> {
    matrix: &'a Csr<f64>,
    transposed: Csr<f64>,
}

impl<'a> Graph<'a> {
    pub fn of(matrix: &'a Csr<f64>) -> Self {
        Self { matrix, transposed: transpose(matrix) }
    }

    /// Those that are coupled both ways come twice. Stored zeros couple nothing.
    pub fn neighbours(&self, i: usize) -> impl Iterator<Item = usize> + '_ {
        self.matrix.row(i).chain(self.transposed.row(i)).filter(move |&(j, a)| j != i && a != 0.0).map(|(j, _)| j)
    }

    /// The connected component of each unknown, numbered in the order of their first unknowns.
    pub fn components(&self) -> Vec<u32> {
        let (mut component, mut count, mut open) = (vec![NONE; self.matrix.rows()], 0, Vec::new());
        for first in 0..component.len() {
            if component[first] == NONE {
                component[first] = count;
                open.push(first);
                while let Some(i) = open.pop() {
                    open.extend(self.neighbours(i).filter(|&j| std::mem::replace(&mut component[j], count) == NONE));
                }
                count += 1;
            }
        }
        component
    }

    /// Gives each unknown in turn the lowest colour that no neighbour has.
    pub fn colours(&self) -> Vec<u32> {
        let (mut colours, mut last_seen_by) = (vec![NONE; self.matrix.rows()], Vec::new());
        for i in 0..colours.len() {
            self.neighbours(i).filter(|&j| j < i).for_each(|j| last_seen_by[colours[j] as usize] = i);
            colours[i] = last_seen_by.iter().position(|&seer| seer != i).unwrap_or_else(|| {
                last_seen_by.push(i);
                last_seen_by.len() - 1
            }) as u32;
        }
        colours
    }

    /// The part of each unknown, by recursive bisection: each cut lies between two unknowns that are
    /// far apart, where the difference of the distances to them has the value that balances the halves.
    pub fn cut(&self, parts: usize) -> Vec<u32> {
        let rows = self.matrix.rows();
        let (mut part, mut distances) = (vec![0; rows], [vec![0; rows], vec![0; rows]]);
        let mut open = vec![((0..rows as u32).collect::<Vec<_>>(), parts.min(rows))];
        while let Some((mut members, parts)) = open.pop() {
            if parts < 2 {
                continue;
            }
            let [near, far] = &mut distances;
            let start = self.walk(members[0], &members, &part, near);
            let end = self.walk(start, &members, &part, near);
            self.walk(end, &members, &part, far);
            members.sort_by_key(|&i| i64::from(near[i as usize]) - i64::from(far[i as usize]));
            let second = members.split_off(members.len() * (parts / 2) / parts);
            second.iter().for_each(|&i| part[i as usize] += (parts / 2) as u32);
            open.extend([(members, parts / 2), (second, parts - parts / 2)]);
        }
        part
    }

    /// Fills in the distances from `start` within its part, and returns a farthest member.
    /// Members that cannot be reached count as further than all that can.
    fn walk(&self, start: u32, members: &[u32], part: &[u32], distance: &mut [u32]) -> u32 {
        members.iter().for_each(|&i| distance[i as usize] = NONE);
        let (mut order, mut done) = (Vec::<u32>::with_capacity(members.len()), 0);
        for &seed in [start].iter().chain(members) {
            if distance[seed as usize] == NONE {
                distance[seed as usize] = order.last().map_or(0, |&last| distance[last as usize] + 1);
                order.push(seed);
            }
            while let Some(&i) = order.get(done) {
                for j in self.neighbours(i as usize) {
                    if part[j] == part[start as usize] && distance[j] == NONE {
                        distance[j] = distance[i as usize] + 1;
                        order.push(j as u32);
                    }
                }
                done += 1;
            }
        }
        order[done - 1]
    }
}

/// The unknowns with each label, rising. Labels that nobody has are left out.
pub(crate) fn groups(labels: &[u32]) -> Vec<Vec<u32>> {
    let mut groups = vec![Vec::new(); labels.iter().max().map_or(0, |&last| last as usize + 1)];
    labels.iter().zip(0..).for_each(|(&label, i)| groups[label as usize].push(i));
    groups.retain(|group| !group.is_empty());
    groups
}
