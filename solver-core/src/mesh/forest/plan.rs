//! Which cells to cut and which to join: by one level at most, with no jump of two levels at a face, within a budget.

use super::Forest;

/// Halvings of the interval in which the least urgency that the budget allows is sought.
const BISECTIONS: usize = 24;

/// What each cell asks for.
pub(crate) struct Wishes {
    /// From 1 up it asks to be cut, and below ½ it may be joined with its siblings.
    pub need: Vec<f64>,
    /// Decides where the budget is short. It is to double with the cell's size.
    pub urgency: Vec<f64>,
    pub deepest: u8,
    pub most_cells: usize,
}

impl Forest {
    /// The levels of the next forest. It has no more cells than the budget, if this one has not.
    pub fn adapted_levels(&self, wishes: &Wishes) -> Vec<u8> {
        let (mut best, most) = (self.levels_above(0.0, wishes), wishes.most_cells);
        if best.len() <= most {
            return best;
        }
        let (mut too_low, mut enough) = (0.0, 8.0 * wishes.urgency.iter().copied().fold(f64::MIN_POSITIVE, f64::max));
        best = self.levels_above(enough, wishes);
        for _ in 0..BISECTIONS {
            let least = if too_low > 0.0 { (too_low * enough).sqrt() } else { enough / 16.0 };
            match self.levels_above(least, wishes) {
                levels if levels.len() <= most => (best, enough) = (levels, least),
                _ => too_low = least,
            }
        }
        best
    }

    /// Whether this cell and those after it are all the children of one parent.
    fn begins_family(&self, cell: usize) -> bool {
        let first = self.leaves[cell];
        first.is_first && self.leaves[cell..][..self.family_size()].iter().all(|leaf| leaf.level == first.level)
    }

    fn levels_above(&self, least: f64, Wishes { need, urgency, deepest, .. }: &Wishes) -> Vec<u8> {
        let (count, size, present) = (self.cell_count(), self.family_size(), self.levels());
        let mut wanted = present.clone();
        let mut cut: Vec<usize> = (0..count)
            .filter(|&cell| need[cell] >= 1.0 && urgency[cell] >= least && present[cell] < *deepest)
            .collect();
        cut.iter().for_each(|&cell| wanted[cell] += 1);
        while let Some(cell) = cut.pop() {
            for (_, _, other) in self.neighbours(cell) {
                if wanted[other] + 1 < wanted[cell] {
                    wanted[other] += 1;
                    cut.push(other);
                }
            }
        }
        // A parent has twice the urgency of its children, and is to be well short of being cut again.
        let is_spare = |cell: usize| {
            (need[cell] < 0.5 || 4.0 * urgency[cell] < least)
                && wanted[cell] == present[cell]
                && self.neighbours(cell).all(|(_, _, other)| wanted[other] <= present[cell])
        };
        let (mut levels, mut cell) = (Vec::new(), 0);
        while cell < count {
            if self.begins_family(cell) && (cell..cell + size).all(is_spare) {
                levels.push(present[cell] - 1);
                cell += size;
            } else {
                levels.extend(std::iter::repeat_n(wanted[cell], if wanted[cell] > present[cell] { size } else { 1 }));
                cell += 1;
            }
        }
        levels
    }
}
