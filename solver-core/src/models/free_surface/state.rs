//! The liquid at one moment, and one step of it: adapt the tree, move the surface, then solve the flow inside.

use std::collections::HashSet;

use super::adapt::{self, SLACK, Solids};
use super::extension;
use super::polymer::{RELAXED, Tensor};
use super::pressure::Effort;
use super::settings::Problem;
use super::wet::{Role, Wet};
use crate::base::formula::{Function, Point};
use crate::base::monitor::Monitor;
use crate::base::parallel::generate;
use crate::base::point;
use crate::base::stop::{Failure, StopReason};
use crate::discretize::level_set;
use crate::discretize::level_set::particles::{self, Particle};
use crate::discretize::level_set::redistance::march_outwards;
use crate::discretize::level_set::transport::{CARRIED, Paths};
use crate::discretize::octree::plan::Plan;
use crate::discretize::octree::staggered::Velocity;
use crate::discretize::octree::{Cell, Octree};

/// Lengths are in finest cells, and the pressure is per unit density.
pub(super) struct Liquid<'a> {
    pub problem: &'a Problem,
    pub is_implicit: bool,
    pub solids: Solids,
    pub tree: Octree,
    /// The tree's cells, as a checkpoint stores them.
    pub leaves: Vec<f64>,
    /// φ.
    pub levels: Vec<f64>,
    pub wet: Wet,
    /// At the faces: the newest, and the one before.
    pub velocities: [Vec<f64>; 2],
    pub pressure: Vec<f64>,
    pub conformation: Vec<Tensor>,
    pub particles: Vec<Particle>,
    pub books: Books,
}

/// The numbers that a run carries from step to step.
#[derive(Default)]
pub(super) struct Books {
    /// Of the two velocities.
    pub times: [f64; 2],
    /// The volume at the start, with what has since flowed in and out.
    pub owed: f64,
    /// The volume that corrections have added.
    pub corrected: f64,
    /// How far the surface can still move on this tree.
    pub slack: f64,
    /// The drift of φ just after it was last made a distance.
    pub settled_drift: f64,
    pub trees: f64,
    pub redistancings: f64,
    pub iterations: f64,
    pub cell_steps: f64,
    pub most_cells: f64,
}

impl Books {
    /// Their order is part of the checkpoint's format.
    pub fn entries(&mut self) -> impl Iterator<Item = &mut [f64]> {
        let Self {
            times,
            owed,
            corrected,
            slack,
            settled_drift,
            trees,
            redistancings,
            iterations,
            cell_steps,
            most_cells,
        } = self;
        let single = [owed, corrected, slack, settled_drift, trees, redistancings, iterations, cell_steps, most_cells];
        [&mut times[..]].into_iter().chain(single.map(std::slice::from_mut))
    }
}

pub(super) struct Step {
    pub start: f64,
    pub length: f64,
    pub end: f64,
    /// Of the new velocity and the two old ones in d/dt.
    pub weights: [f64; 3],
    /// The step over the one before, or 0 if that one is not used.
    pub ratio: f64,
}

impl<'a> Liquid<'a> {
    pub fn new(problem: &'a Problem, monitor: &dyn Monitor) -> Result<Self, Failure> {
        let solids = Solids::new(problem, Solids::lifts_at(problem, 0.0));
        let (tree, levels) = adapt::start(problem, &solids, &|| monitor.poll())?;
        let wet = Wet::of(problem, &tree, &levels);
        if wet.cells.is_empty() {
            return Err(Failure::invalid(
                "There is no liquid: the shapes of `liquid` hold no cell's centre. They lie outside the box or inside an \
                 obstacle, or are smaller than a cell. A formula must be negative in the liquid.",
            ));
        }
        let books = Books {
            owed: level_set::volume(&tree, &levels),
            slack: SLACK,
            settled_drift: level_set::drift(&tree, &levels, &wet.cut),
            trees: 1.0,
            most_cells: tree.cells.len() as f64,
            ..Books::default()
        };
        let mut liquid = Self {
            problem,
            is_implicit: false,
            leaves: tree.cells.iter().map(|cell| cell.packed()).collect(),
            velocities: Default::default(),
            pressure: vec![0.0; tree.cells.len()],
            conformation: problem.fluid.polymer.map_or(Vec::new(), |_| vec![RELAXED; levels.len()]),
            particles: Vec::new(),
            solids,
            tree,
            levels,
            wet,
            books,
        };
        let velocity = liquid.initial_velocity(monitor)?;
        liquid.velocities = [velocity.clone(), velocity];
        liquid.extend();
        liquid.reseed(0);
        Ok(problem.require_finite().map(|()| liquid)?)
    }

    fn initial_velocity(&self, monitor: &dyn Monitor) -> Result<Vec<f64>, Failure> {
        let problem = self.problem;
        if let Some(given) = &problem.prescribed {
            return Ok(self.given_velocity(given, 0.0));
        }
        let mut velocity = self.held_velocity(0.0);
        for &number in &self.wet.free {
            let face = self.tree.faces.all[number as usize];
            let centre = self.tree.face_centre(face);
            let own = problem.liquid.part_at(problem.tank.outer(centre)).and_then(|part| part.velocity.as_ref());
            velocity[number as usize] = problem.component(own.unwrap_or(&problem.initial), face.axis(), centre, 0.0);
        }
        self.project(&mut velocity, &mut self.wet_pressure(), 1.0, monitor).map(|_| velocity)
    }

    /// A formula at the faces of the cells that hold any liquid.
    fn given_velocity(&self, formulas: &[Function], time: f64) -> Vec<f64> {
        generate(self.wet.faces.len(), |number| {
            let (face, is_near) = (self.tree.faces.all[number], self.wet.faces[number].level < 1.5);
            if is_near { self.problem.component(formulas, face.axis(), self.tree.face_centre(face), time) } else { 0.0 }
        })
    }

    /// Zero at all but the held faces.
    pub fn held_velocity(&self, time: f64) -> Vec<f64> {
        let is_held = |face: usize| self.wet.faces[face].role == Role::Held;
        generate(
            self.wet.faces.len(),
            |face| if is_held(face) { self.problem.held(&self.tree, face, time) } else { 0.0 },
        )
    }

    /// |V| div u.
    #[inline]
    pub fn outflow(&self, velocity: &[f64], cell: usize) -> f64 {
        let mut sum = 0.0;
        self.tree.outflow(cell, |face, area| sum += area * velocity[face]);
        sum
    }

    pub fn wet_pressure(&self) -> Vec<f64> {
        self.wet.cells.iter().map(|&cell| self.pressure[cell as usize]).collect()
    }

    /// A dry cell beside the surface gets the value of a wet one, as the guess for when it is wet itself.
    pub fn set_wet_pressure(&mut self, values: &[f64]) {
        let of = |cell: u32| values.get(*self.wet.numbers.get(cell as usize)? as usize).copied();
        let beside = |cell: usize| self.tree.neighbours[cell].as_flattened().iter().find_map(|&other| of(other));
        self.pressure = generate(self.tree.cells.len(), |cell| of(cell as u32).or_else(|| beside(cell)).unwrap_or(0.0));
    }

    /// A speck that holds no cell's centre and is far from any that does would hang in the air, so it is removed.
    fn extend(&mut self) {
        if self.problem.prescribed.is_some() {
            return;
        }
        let (tree, mut has_changed) = (&self.tree, false);
        for face in extension::extend(tree, &self.wet, &mut self.velocities) {
            for vertex in tree.vertices.corners[tree.faces.all[face].home().0] {
                has_changed |= self.levels[vertex as usize] < 0.0;
                self.levels[vertex as usize] = self.levels[vertex as usize].abs();
            }
        }
        if has_changed {
            self.wet = Wet::of(self.problem, tree, &self.levels);
        }
    }

    fn reseed(&mut self, step: u64) {
        if self.problem.surface.particles > 0 {
            particles::reseed(&mut self.particles, &self.tree, &self.levels, self.problem.surface.particles, step);
        }
    }

    /// The velocity in the middle of a step, at the faces and at the vertices.
    fn halfway(&self, step: &Step) -> (Vec<f64>, Vec<Point>) {
        let (problem, [now, before], time) = (self.problem, &self.velocities, step.start + 0.5 * step.length);
        let Some(given) = &problem.prescribed else {
            let on_faces = generate(now.len(), |face| now[face] + 0.5 * step.ratio * (now[face] - before[face]));
            let at_vertices =
                extension::at_vertices(&Velocity::new(&self.tree, &on_faces), &self.levels, f64::INFINITY);
            return (on_faces, at_vertices);
        };
        let at_vertices = generate(self.levels.len(), |vertex| {
            let is_near = self.levels[vertex] < 2.0 * CARRIED;
            [0, 1, 2].map(|axis| {
                if is_near { problem.component(given, axis, self.tree.vertices.point(vertex), time) } else { 0.0 }
            })
        });
        (problem.fluid.polymer.map_or(Vec::new(), |_| self.given_velocity(given, time)), at_vertices)
    }

    pub fn advance(&mut self, number: u64, start: f64, length: f64, monitor: &dyn Monitor) -> Result<Effort, Failure> {
        let (problem, end) = (self.problem, start + length);
        let (weights, ratio) = problem.scheme.in_time().weights(end, [start, self.books.times[1]]);
        let step = Step { start, length, end, weights, ratio };
        let mut halfway = self.halfway(&step);
        if self.prepare_tree(&halfway.1, &step)? {
            halfway = self.halfway(&step);
        }
        monitor.poll()?;
        self.move_surface(&halfway, &step);
        self.reseed(number + 1);
        monitor.poll()?;
        let (velocity, effort) = match &problem.prescribed {
            Some(given) => (self.given_velocity(given, end), Effort::default()),
            None if self.is_implicit => self.coupled_step(&step, monitor)?,
            None => self.split_step(&step, &halfway.1, monitor)?,
        };
        self.velocities[1] = std::mem::replace(&mut self.velocities[0], velocity);
        self.peel();
        self.extend();
        let (books, cells) = (&mut self.books, self.tree.cells.len() as f64);
        (books.times, books.most_cells) = ([end, start], books.most_cells.max(cells));
        books.iterations += effort.iterations as f64;
        books.cell_steps += cells;
        Ok(problem.require_finite().map(|()| effort)?)
    }

    /// Makes φ a distance and adapts the tree, if either is due. Returns whether it was.
    fn prepare_tree(&mut self, halfway: &[Point], step: &Step) -> Result<bool, Failure> {
        let problem = self.problem;
        let speed = |&cell: &u32| point::length(halfway[self.tree.vertices.corners[cell as usize][0] as usize]);
        self.books.slack -= step.length * self.wet.cut.iter().map(speed).fold(0.0, f64::max);
        let lifts = Solids::lifts_at(problem, step.end);
        if let Some(index) = lifts.iter().zip(&self.solids.lifts).position(|(new, old)| new < old) {
            return Err(Failure::invalid(format!("obstacle[{index}].lift falls, but a gate can only rise.")));
        }
        let has_opened = lifts != self.solids.lifts;
        let drift = level_set::drift(&self.tree, &self.levels, &self.wet.cut);
        let has_drifted =
            !self.wet.cut.is_empty() && (drift - self.books.settled_drift).abs() >= problem.surface.drift.powi(2);
        if !(has_opened || has_drifted || self.books.slack < 0.0) {
            return Ok(false);
        }
        if has_opened {
            self.solids = Solids::new(problem, lifts);
        }
        if has_drifted {
            self.redistance();
        } else {
            self.levels = march_outwards(&self.tree, &self.levels);
        }
        self.adapt(halfway, step.length, has_opened)?;
        if has_opened {
            self.redistance();
            self.wet = Wet::of(problem, &self.tree, &self.levels);
        }
        self.extend();
        (self.books.slack, self.books.trees) = (SLACK, self.books.trees + 1.0);
        Ok(true)
    }

    fn redistance(&mut self) {
        self.levels = self.problem.surface.redistancing.apply(&self.tree, &self.levels);
        self.repair();
        self.correct_volume();
        self.books.settled_drift =
            level_set::drift(&self.tree, &self.levels, &level_set::cut_cells(&self.tree, &self.levels));
        self.books.redistancings += 1.0;
    }

    fn repair(&mut self) {
        if !self.particles.is_empty() {
            particles::repair(&self.particles, &self.tree, &mut self.levels);
        }
    }

    fn correct_volume(&mut self) {
        if self.problem.surface.volume_correction {
            let [before, after] = level_set::correct_volume(&self.tree, &mut self.levels, self.books.owed);
            self.books.corrected += after - before;
        }
    }

    fn move_surface(&mut self, (on_faces, at_vertices): &(Vec<f64>, Vec<Point>), step: &Step) {
        let (problem, tree) = (self.problem, &self.tree);
        let paths = Paths { tree, velocities: at_vertices, step: step.length, parts: problem.scheme.substeps };
        if let Some(polymer) = problem.fluid.polymer {
            self.conformation = self.carry_polymer(polymer, &Velocity::new(tree, on_faces), paths, step);
        }
        let mut levels = problem.surface.transport.carry(paths, &self.levels);
        particles::carry(&mut self.particles, paths);
        self.books.owed -= step.length * self.cross_sides(&mut levels, on_faces, step);
        // Curvature feels any roughness of φ across the surface, and no force smooths that.
        self.levels =
            if problem.fluid.tension > 0.0 { problem.surface.redistancing.apply(tree, &levels) } else { levels };
        self.repair();
        self.correct_volume();
        self.wet = Wet::of(problem, &self.tree, &self.levels);
    }

    /// Builds the tree and what follows from it, after the arrays have been set to those of an earlier step.
    pub fn rebuild(&mut self) -> Result<(), Failure> {
        let cells: HashSet<Cell> = self.leaves.iter().map(|&code| Cell::unpacked(code)).collect();
        let mut plan = Plan::new(self.problem.tank.extent);
        self.leaves.iter().map(|&code| Cell::unpacked(code)).for_each(|cell| plan.require(cell.corner, cell.level));
        self.tree = Octree::new(plan, &|cell| cells.contains(&cell));
        let (tree, vertices) = (&self.tree, self.tree.vertices.len());
        let fits = self.levels.len() == vertices
            && self.pressure.len() == tree.cells.len()
            && self.velocities.iter().all(|velocity| velocity.len() == tree.faces.all.len())
            && self.conformation.len() == self.problem.fluid.polymer.map_or(0, |_| vertices);
        if !fits {
            return Err(Failure::new(StopReason::Crashed, "The checkpoint's fields do not fit its tree."));
        }
        self.solids = Solids::new(self.problem, Solids::lifts_at(self.problem, self.books.times[0]));
        self.wet = Wet::of(self.problem, tree, &self.levels);
        Ok(())
    }
}
