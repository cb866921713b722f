//! Wells as the schedule describes them, and their flow in a time step.

mod bore;
mod column;
mod derivatives;
mod opening;

pub(super) use self::bore::Bore;
pub(super) use self::column::Memory;
use super::grid::Grid;
use super::medium::Medium;

/// The rates that can be limited. The first three are those of the phases.
pub(super) const LIMITS: [&str; 5] = ["ORAT", "WRAT", "GRAT", "LRAT", "RESV"];
pub(super) const RESERVOIR_RATE: usize = 4;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Status {
    Open,
    /// Closed at the surface. Fluid may still cross between its layers.
    Stopped,
    #[default]
    Shut,
}

/// How the completions follow each other along the well.
#[derive(Clone, Copy, Default)]
pub(super) enum Order {
    #[default]
    Track,
    Depth,
    Input,
}

#[derive(Clone, Copy)]
pub(super) struct Completion {
    pub cell: usize,
    /// Reservoir volume a day, at unit mobility and drawdown.
    pub index: f64,
    pub is_open: bool,
}

/// A well flows as fast as all these limits allow.
#[derive(Clone, Copy)]
pub(super) struct Duty {
    /// The phase, unless it produces.
    pub injects: Option<usize>,
    /// At the reference depth: a producer's least, and an injector's greatest.
    pub pressure: f64,
    pub rates: [Option<f64>; LIMITS.len()],
}

#[derive(Clone)]
pub(super) struct Well {
    pub head: [usize; 2],
    /// By default that of the first completion.
    pub reference_depth: Option<f64>,
    /// The phase that fills it if nothing flows in.
    pub preferred: usize,
    pub allows_crossflow: bool,
    /// The share of the time in which it flows.
    pub efficiency: f64,
    pub status: Status,
    pub duty: Option<Duty>,
    pub order: Order,
    pub completions: Vec<Completion>,
}

impl Default for Well {
    fn default() -> Self {
        Self {
            head: [0; 2],
            reference_depth: None,
            preferred: 0,
            allows_crossflow: true,
            efficiency: 1.0,
            status: Status::default(),
            duty: None,
            order: Order::default(),
            completions: Vec::new(),
        }
    }
}

impl Well {
    /// With their numbers, from the top of the well to its end. A track starts below the head and always goes to the nearest cell.
    fn in_order(&self, grid: &Grid, medium: &Medium) -> Vec<(usize, Completion)> {
        let mut completions: Vec<_> = self.completions.iter().copied().enumerate().collect();
        let depth = |completion: &(usize, Completion)| medium.cells[completion.1.cell].depth;
        match self.order {
            Order::Input => {}
            Order::Depth => completions.sort_by(|a, b| depth(a).total_cmp(&depth(b))),
            Order::Track => {
                let (mut column, mut level) = (self.head, completions.iter().map(depth).fold(f64::INFINITY, f64::min));
                for done in 0..completions.len() {
                    let distance = |completion: &(usize, Completion)| {
                        let [i, j, _] = grid.position(completion.1.cell);
                        (
                            i.abs_diff(column[0]).pow(2) + j.abs_diff(column[1]).pow(2),
                            (depth(completion) - level).abs().to_bits(),
                        )
                    };
                    let nearest =
                        (done..completions.len()).min_by_key(|&at| distance(&completions[at])).unwrap_or(done);
                    completions.swap(done, nearest);
                    let [i, j, _] = grid.position(completions[done].1.cell);
                    (column, level) = ([i, j], depth(&completions[done]));
                }
            }
        }
        completions
    }
}
