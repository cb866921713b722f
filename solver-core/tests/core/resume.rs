//! A run that is broken off and resumed must leave the very bytes of one that was not.

use std::fs;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use proptest::prelude::*;
use solver_core::{Case, Checkpoint, Event, Files, Monitor, StopReason};
use tempfile::TempDir;

use crate::support::{Recorder, Solved, assert_near, on_threads, run, seeded};

const CAVITY: &str = "kind = 'flow'
grid.cells = [16, 12]
fluid.viscosity = 0.01
boundary.y_max.velocity = [1, 0]
time.end = 3.0
output = { every = 0.7, checkpoint_every = '0.001 ms' }
probe = [{ name = 'eye', at = [0.3, 0.6] }, { name = 'line', from = [0.5, 0], to = [0.5, 1] }]";

const VARIANTS: [&[&str]; 9] = [
    &[],
    &["scheme.convection=godunov", "scheme.passes=2"],
    &["scheme.viscosity=crank_nicolson", "solver={method='cg', preconditioner='multigrid'}"],
    &["time.step=0.013", "output.every=null"],
    &["boundary.y_max.velocity=[0, 0]", "fluid.force=['sin(3*y)', 0]", "time.max_step=0.05"],
    &[
        "boundary.x_min={type='inflow', velocity=['y*(1-y)*(2+sin(9*t))', 0]}",
        "boundary.x_max.type=outflow",
        "time.max_step=0.01",
    ],
    &[
        "grid.cells=[8, 6, 5]",
        "boundary.y_max.velocity=[1, 0, 0.3]",
        "boundary.z_min.type=periodic",
        "boundary.z_max.type=periodic",
        "probe=[]",
    ],
    &[
        "obstacle=[{type='cylinder', centre=[0.6, 0.4], radius=0.2, velocity=['0.4 - y', 'x - 0.6'], temperature=1}]",
        "fluid={viscosity=0.01, diffusivity=0.02, buoyancy=[0, 1]}",
        "forces.speed=1",
        "time.cfl=1",
    ],
    &[
        "obstacle=[{type='box', from=[0.5, 0], to=[0.7, 0.3]}]",
        "boundary.x_min={type='inflow', velocity=['y*(1-y)*(2+sin(9*t))', 0]}",
        "boundary.x_max.type=outflow",
        "scheme={momentum='schwarz', reuse='directions'}",
        "time.max_step=0.01",
    ],
];

/// Cancels once it has been asked so many times, wherever in a step that is.
struct Fuse(AtomicUsize, Recorder);

impl Monitor for Fuse {
    fn report(&self, event: Event) {
        self.1.report(event);
    }

    fn is_cancelled(&self) -> bool {
        self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_err()
    }
}

fn resume_for(polls: usize, settings: &[&str], folder: TempDir) -> Solved {
    resume_case(CAVITY, polls, settings, folder)
}

fn resume_case(text: &str, polls: usize, settings: &[&str], folder: TempDir) -> Solved {
    let (case, fuse) = (Case::parse(text.as_bytes(), settings).unwrap(), Fuse(polls.into(), Recorder::default()));
    let fixture =
        |name: &str| (name.to_owned(), format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR")).into());
    let outcome = case.resume(&case.file_names().into_iter().map(fixture).collect(), folder.path(), &fuse);
    Solved { outcome, events: fuse.1.0.into_inner().unwrap(), folder }
}

fn resume(settings: &[&str], folder: TempDir) -> Solved {
    resume_for(usize::MAX, settings, folder).converged()
}

#[track_caller]
fn assert_identical(resumed: &Solved, unbroken: &Solved) {
    let facts = |solved: &Solved| {
        let mut summary = solved.outcome.summary.clone();
        summary.retain(|name, _| !name.ends_with("_seconds"));
        let is_sample = |event: &&Event| matches!(event, Event::Residual(_) | Event::Monitor(_));
        let samples: Vec<String> = solved.events.iter().filter(is_sample).map(|event| format!("{event:?}")).collect();
        let names: Vec<String> = solved.outcome.artifacts.iter().map(|artifact| artifact.name.clone()).collect();
        (summary, solved.outcome.warnings.clone(), names, samples)
    };
    assert_eq!(facts(resumed), facts(unbroken));
    for artifact in &unbroken.outcome.artifacts {
        assert!(resumed.file(&artifact.name) == unbroken.file(&artifact.name), "{} differs", artifact.name);
    }
}

#[test]
fn a_run_that_is_cancelled_again_and_again_ends_as_an_unbroken_one() {
    for settings in VARIANTS {
        let (mut latest, mut breaks) = (resume_for(0, settings, tempfile::tempdir().unwrap()), 0);
        while latest.outcome.stop_reason == StopReason::Cancelled {
            breaks += 1;
            latest = on_threads(1 + breaks % 2, || resume_for(30 + 7 * breaks, settings, latest.folder));
        }
        assert!(breaks > 2 && latest.log().contains("Resuming from"), "{settings:?}: {}", latest.log());
        assert_identical(&latest.converged(), &run(CAVITY, settings));
    }
}

#[test]
fn a_flow_on_a_moving_mesh_resumes_with_the_preconditioner_that_it_had_kept() {
    let (alone, coupled) =
        (include_str!("../fixtures/mesh-flow-1/case.toml"), include_str!("../fixtures/fsi-1/case.toml"));
    for (text, variant) in [
        (alone, "solver.preconditioner=direct"),
        (alone, "solver.preconditioner=block"),
        (alone, "solver.preconditioner=ilut"),
        (coupled, "scheme.coupling=iterated"),
        (coupled, "scheme={coupling='one_solve', time='euler', extension='incremental'}"),
        (coupled, "solver.preconditioner=ilut"),
    ] {
        let settings = [variant, "time.end=1", "output.checkpoint_every=0.001 ms"];
        let (mut latest, mut breaks) = (resume_case(text, 0, &settings, tempfile::tempdir().unwrap()), 0);
        while latest.outcome.stop_reason == StopReason::Cancelled {
            breaks += 1;
            latest = resume_case(text, 100 + 31 * breaks, &settings, latest.folder);
        }
        assert!(latest.log().contains("Resuming from"), "{variant}: {}", latest.log());
        assert!(latest.get("preconditioner_setups") < 0.5 * latest.get("steps"));
        assert_identical(&latest.converged(), &run(text, &settings));
    }
}

#[test]
fn a_reservoir_resumes_with_the_weight_of_its_wells_and_the_length_of_its_steps() {
    let text = "kind = 'reservoir'
        deck = { file = '../../../examples/reservoir/ANTICLINE.DATA', include = [{ file = '../../../examples/reservoir/ANTICLINE.GRDECL' }] }
        time.end = 600
        newton.max_iterations = 5
        output = { every = 250, checkpoint_every = '0.001 ms' }";
    let (mut latest, mut breaks) = (resume_case(text, 0, &[], tempfile::tempdir().unwrap()), 0);
    while latest.outcome.stop_reason == StopReason::Cancelled {
        breaks += 1;
        latest = resume_case(text, 100 + 31 * breaks, &[], latest.folder);
    }
    assert!(breaks > 3 && latest.log().contains("Resuming from") && latest.get("failed_steps") > 0.0);
    assert_identical(&latest.converged(), &resume_case(text, usize::MAX, &[], tempfile::tempdir().unwrap()));
}

#[test]
fn a_free_surface_resumes_with_its_tree_its_polymer_and_its_particles() {
    let text = include_str!("../fixtures/free-surface-1/case.toml");
    for fluid in ["fluid.relaxation_time=0.3", "fluid={viscosity=1e-5}"] {
        let settings = [fluid, "time.end=1", "output={every=0.3, checkpoint_every='0.001 ms'}"];
        let (mut latest, mut breaks) = (resume_case(text, 0, &settings, tempfile::tempdir().unwrap()), 0);
        while latest.outcome.stop_reason == StopReason::Cancelled {
            breaks += 1;
            latest = resume_case(text, 40 + 17 * breaks, &settings, latest.folder);
        }
        assert!(breaks > 3 && latest.log().contains("Resuming from") && latest.get("trees") > 10.0, "{fluid}");
        assert_identical(&latest.converged(), &run(text, &settings));
    }
}

#[test]
fn blood_flow_resumes_with_its_adapted_mesh_and_its_clot() {
    let text = include_str!("../fixtures/blood-flow-1/case.toml");
    for clot in ["clot.coupling=coupled", "clot={type='drift', initial='sign(x - 1)', thickness=0.3}", "clot=null"] {
        let settings = [clot, "time.end=0.5", "output={every=0.2, checkpoint_every='0.001 ms'}"];
        let (mut latest, mut breaks) = (resume_case(text, 0, &settings, tempfile::tempdir().unwrap()), 0);
        while latest.outcome.stop_reason == StopReason::Cancelled {
            breaks += 1;
            latest = resume_case(text, 150 + 17 * breaks, &settings, latest.folder);
        }
        assert!(breaks > 3 && latest.log().contains("Resuming from") && latest.get("cells") > 16.0, "{clot}");
        assert_identical(&latest.converged(), &run(text, &settings));
    }
}

#[test]
fn a_finished_run_goes_on_to_a_later_end_as_if_that_had_been_asked_for() {
    for settings in VARIANTS {
        let unbroken = run(CAVITY, &[settings, &["time.end=6"]].concat());
        // The second is a snapshot's time, and the third lies just after one.
        for end in ["time.end=3", "time.end=2.8", "time.end=3.51"] {
            let resumed =
                resume(&[settings, &["time.end=6"]].concat(), run(CAVITY, &[settings, &[end]].concat()).folder);
            assert!(resumed.log().contains("Resuming from"), "{settings:?} {end}: {}", resumed.log());
            assert_identical(&resumed, &unbroken);
        }
    }
}

#[test]
fn a_run_whose_steps_depended_on_its_end_starts_again_and_says_so() {
    let shaken = "boundary.y_max.velocity=['cos(t)', 0]";
    for (earlier, later) in [(&[shaken][..], &[shaken, "time.end=6"][..]), (&[], &["time.end=1"])] {
        let resumed = resume(later, run(CAVITY, earlier).folder);
        assert!(resumed.log().contains("starts again from t = 0"), "{}", resumed.log());
        assert_identical(&resumed, &run(CAVITY, later));
    }
}

#[test]
fn a_checkpoint_serves_only_its_own_case() {
    let folder = run(CAVITY, &[]).folder;
    let find =
        |settings| Case::parse(CAVITY.as_bytes(), settings).unwrap().checkpoint(&Files::default(), folder.path());
    assert!(find(&["name=other", "resources.threads=1", "time.end=9"]).unwrap().unwrap().time > 2.0);
    assert_eq!(find(&["fluid.viscosity=0.02"]).unwrap_err().path, "fluid.viscosity");
    fs::write(folder.path().join(Checkpoint::FILE), "residua checkpoint 2\n").unwrap();
    assert!(find(&[]).unwrap_err().message.contains("newer version"));
}

const SHORT: &[&str] = &["grid.cells=[6, 6]", "output=null"];
static UNBROKEN: LazyLock<(Vec<u8>, Vec<u8>)> = LazyLock::new(|| {
    let solved = run(CAVITY, SHORT);
    (solved.file(Checkpoint::FILE), solved.file("fields.vtr"))
});

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn a_damaged_checkpoint_is_never_used(at: usize, in_header: bool, flip in 1..=255u8, is_cut in prop::bool::weighted(0.2)) {
        let (mut bytes, folder) = (UNBROKEN.0.clone(), tempfile::tempdir().unwrap());
        let at = at % if in_header { 1200 } else { bytes.len() };
        bytes[at] ^= flip;
        fs::write(folder.path().join(Checkpoint::FILE), if is_cut { &bytes[..at] } else { &bytes }).unwrap();
        let resumed = resume(SHORT, folder);
        prop_assert!(resumed.log().contains("The run starts") && resumed.file("fields.vtr") == UNBROKEN.1, "{}", resumed.log());
    }
}

/// Each folder has a case and the checkpoint that an earlier version wrote at its end. They are never written again.
#[test]
fn checkpoints_of_earlier_versions_are_resumed() {
    let of_flows = ["obstacles-1", "ball-flow-1", "mesh-flow-1"].map(|name| (name, "kinetic_energy"));
    for (name, energy) in
        of_flows.into_iter().chain([("fsi-1", "energy"), ("free-surface-1", "energy"), ("blood-flow-1", "energy")])
    {
        let (fixture, folder) =
            (format!("{}/tests/fixtures/{name}", env!("CARGO_MANIFEST_DIR")), tempfile::tempdir().unwrap());
        fs::copy(format!("{fixture}/checkpoint.residua"), folder.path().join("checkpoint.residua")).unwrap();
        let (text, recorder) = (fs::read_to_string(format!("{fixture}/case.toml")).unwrap(), Recorder::default());
        let outcome = Case::parse(text.as_bytes(), &["time.end=0.4"]).unwrap().resume(
            &Files::default(),
            folder.path(),
            &recorder,
        );
        let resumed = Solved { outcome, events: recorder.0.into_inner().unwrap(), folder }.converged();
        assert!(resumed.log().contains("Resuming from"), "{name}: {}", resumed.log());
        assert_near(resumed.get(energy), run(&text, &["time.end=0.4"]).get(energy), 1e-6);
    }
}

#[test]
fn a_checkpoint_of_a_reservoir_from_an_earlier_version_is_resumed() {
    let (text, folder) = ("kind = 'reservoir'\ndeck.file = 'reservoir-1/FLOOD.DATA'", tempfile::tempdir().unwrap());
    fs::write(folder.path().join(Checkpoint::FILE), include_bytes!("../fixtures/reservoir-1/checkpoint.residua"))
        .unwrap();
    fs::write(folder.path().join("grid.vtu"), "").unwrap();
    let [resumed, unbroken] =
        [folder, tempfile::tempdir().unwrap()].map(|folder| resume_case(text, usize::MAX, &[], folder).converged());
    assert!(resumed.log().contains("Resuming from"), "{}", resumed.log());
    let saturations = [&resumed, &unbroken].map(|solved| solved.array("fields.vtu", "water_saturation"));
    assert!(saturations[0].iter().zip(&saturations[1]).all(|(a, b)| (a - b).abs() < 1e-3));
    assert_near(resumed.get("FOPT"), unbroken.get("FOPT"), 1e-5);
}
