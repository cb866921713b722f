//! The parts that links join, by union and find.

/// The members of each part, rising, and the parts in the order of their first members.
pub(crate) fn joined_by(count: usize, links: impl Iterator<Item = [usize; 2]>) -> Vec<Vec<usize>> {
    let mut parents: Vec<usize> = (0..count).collect();
    let root = |parents: &mut [usize], mut member: usize| {
        while parents[member] != member {
            (parents[member], member) = (parents[parents[member]], parents[member]);
        }
        member
    };
    for link in links {
        let [first, second] = link.map(|member| root(&mut parents, member));
        parents[first.max(second)] = first.min(second);
    }
    let mut pieces = vec![Vec::new(); count];
    (0..count).for_each(|member| pieces[root(&mut parents, member)].push(member));
    pieces.retain(|piece| !piece.is_empty());
    pieces
}
