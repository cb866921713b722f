//! The clots of `blood-flow` (Konshin, Terekhov and Vassilevski 2024).

use std::f64::consts::{PI, SQRT_2};

use solver_core::Event;

use crate::blood_flow::{SCATTERED, column, gallery};
use crate::support::{Solved, assert_near, example, refusal, run};

const HALF_TIME: f64 = 36.25338;
const SPECIES: [&str; 9] = [
    "prothrombin",
    "thrombin",
    "tissue_factor",
    "antithrombin",
    "fibrinogen",
    "fibrin",
    "free_platelets",
    "active_platelets",
    "polymer",
];

fn assert_positive_and_balanced(solved: &Solved) {
    assert!(solved.get("concentration_min") > -1e-10, "{:?}", solved.outcome);
    assert!(SPECIES.iter().all(|name| solved.array("fields.vtu", name).iter().all(|&value| value >= 0.0)));
    assert!(solved.get("fibrin_imbalance") < 1e-8 && solved.get("platelet_imbalance") < 1e-8, "{:?}", solved.outcome);
}

#[test]
fn the_weighted_step_follows_the_kinetics_at_the_second_order_coupled_or_split() {
    for coupling in ["clot.coupling=coupled", "clot.coupling=split"] {
        let [long, short] =
            ["time.step=0.125", "time.step=0.0625"].map(|step| gallery("kinetics", &[coupling, step, "time.end=37.5"]));
        let [long_error, short_error] =
            [&long, &short].map(|solved| (solved.get("prothrombin_half_time") - HALF_TIME).abs());
        assert!(long_error < 0.02 && 3.0 * short_error < long_error, "{long_error} {short_error}");
        assert_near(short.get("thrombin_max"), 1380.488, 1e-3);
    }
    let late = gallery("kinetics", &["time.end=150"]);
    let of_ode = [(1, 318.1815), (2, 196.958), (3, 2318.065), (4, 6727.788), (5, 12.22427), (7, 10.0), (8, 259.9874)];
    of_ode.into_iter().for_each(|(k, value)| assert_near(late.get(SPECIES[k]), value, 5e-4));
}

#[test]
fn a_step_that_is_too_long_is_halved_and_a_free_step_finds_the_burst() {
    let solved = gallery("kinetics", &["time.step=2"]);
    assert_positive_and_balanced(&solved);
    assert!(solved.get("step_halvings") > 0.0 && (solved.get("prothrombin_half_time") - HALF_TIME).abs() < 1.0);
    assert!((gallery("kinetics", &["time.step=null"]).get("prothrombin_half_time") - HALF_TIME).abs() < 0.05);
}

#[test]
fn the_permeability_has_its_values_and_its_ceiling() {
    for (polymer, resistance) in [(1, 75.88753), (100, 75899.92), (4900, 5.260026e8), (6000, 5.260026e8)] {
        let solved = gallery(
            "kinetics",
            &[&format!("clot.initial={{polymer={polymer}, free_platelets=0}}"), "time.end=0.125", "clot.rates.k12=0"],
        );
        assert_near(solved.get("drag_max"), 4.0 * resistance, 1e-6);
    }
}

#[test]
fn a_clot_stops_the_flow_in_a_channel_as_the_sine_series_says() {
    for coupling in ["clot.coupling=coupled", "clot.coupling=split"] {
        let solved = gallery("clotting-channel", &[coupling, "time.end=60", "mesh.cells=[2, 64]"]);
        let flows = column(&solved, "flow.csv", "flow_rate");
        [(20, 1.97334, 0.01), (30, 1.4643, 0.01), (40, 0.04141, 0.1)]
            .into_iter()
            .for_each(|(time, flow, tolerance)| assert_near(flows[8 * time - 1], flow, tolerance));
        assert!(solved.get("flow_rate") < 1e-3 && solved.get("occluded_fraction") == 1.0);
        assert_positive_and_balanced(&solved);
    }
}

#[test]
fn blood_in_plug_flow_ages_as_it_does_at_rest() {
    let probe = "probe=[{name='aged', at=[30, 0.05]}]";
    let solved =
        gallery("plug-flow", &["mesh.cells=[160, 1]", "mesh.size=[32, 0.1]", "time={end=60, step=0.5}", probe]);
    assert_near(solved.get("aged.thrombin"), 13.32, 0.02);
    assert_positive_and_balanced(&solved);
}

const NO_REACTIONS: &str = "clot.rates={k1=0, k2=0, k9=0}";

#[test]
fn constants_stay_constant_in_a_ventricle_that_moves_and_adapts() {
    let case = [
        "time={end=0.1, step=0.01}",
        "first_step=null",
        "output={}",
        "adapt={levels=1, max_cells=2000, every=2}",
        "solver.tolerance=1e-10",
    ];
    let blood = gallery("ventricle", &[&case[..], &["clot={type='drift', initial=-1, thickness=4}"]].concat());
    assert!(
        (blood.get("phase_min") + 1.0).abs() < 1e-7 && (blood.get("phase_max") + 1.0).abs() < 1e-7,
        "{:?}",
        blood.outcome
    );
    let inert = ["clot={type='growth', polymer_frame='space', initial={polymer=1e-3}}", NO_REACTIONS];
    let solved = gallery("ventricle", &[&case[..], &inert].concat());
    for (name, value) in [("prothrombin", 1400.0), ("polymer", 1e-3)] {
        solved.array("fields.vtu", name).into_iter().for_each(|own| assert_near(own, value, 1e-7));
    }
    assert_positive_and_balanced(&solved);
}

const VESSEL: &str = "kind = 'blood-flow'
mesh = { generator = 'box', cells = [12, 4], size = [3, 1] }
fluid.viscosity = 4
boundary.x_min = { type = 'outflow', pressure = 40, backflow = 0 }
boundary.x_max = { type = 'outflow' }
clot = { type = 'growth', wound = 'y < 0.01 and abs(x - 1.25) < 0.25', initial.tissue_factor = 0 }
time = { end = 100, step = 0.5 }";

#[test]
fn a_clot_grows_from_a_wound_and_nowhere_without_one() {
    let [coupled, split, control] = ["clot.coupling=coupled", "clot.coupling=split", "clot.wound=null"]
        .map(|variant| run(VESSEL, &[variant, "clot.constants.diffusion=5e-3"]).converged());
    for solved in [&coupled, &split] {
        assert_positive_and_balanced(solved);
        assert_near(solved.get("wound_area"), 0.5, 1e-12);
        assert!(solved.get("clot_onset_x") > 1.0 && solved.get("clot_onset_y") < 0.25, "{:?}", solved.outcome);
        assert!(solved.get("flow_rate") < 0.95 * control.get("flow_rate"));
    }
    assert_near(split.get("clot_onset_time"), coupled.get("clot_onset_time"), 0.1);
    let is_streamed = |name: &str| {
        coupled.events.iter().any(|event| matches!(event, Event::Monitor(sample) if sample.series == name))
    };
    assert!(["x_max.flow_rate", "kinetic_energy", "clot_volume", "occluded_fraction"].into_iter().all(is_streamed));
    assert_eq!(control.get("clot_volume_max"), 0.0);
    assert!(control.outcome.summary.get("clot_onset_time").is_none());
}

#[test]
fn species_stay_positive_and_balanced_on_a_mesh_that_moves_and_adapts_at_long_steps() {
    let rough =
        "clot.initial={thrombin='500*(sin(9*x) > 0.5)', prothrombin='1400*(y > 0.5)', free_platelets='390*(x < 1)'}";
    let moving = "motion.displacement=[0, '0.2*sin(t)*(y - 0.5)*sin(x)']";
    for variant in ["clot.coupling=coupled", "clot.coupling=split", "clot.polymer_frame=space"] {
        let case = [rough, moving, SCATTERED, "adapt.levels=1", "boundary.x_min.pressure=3000", "time.end=4", variant];
        let solved = run(VESSEL, &case).converged();
        assert!(solved.get("courant_max") > 30.0, "{:?}", solved.outcome);
        assert_positive_and_balanced(&solved);
    }
}

#[test]
fn a_front_of_clotting_in_blood_at_rest_overdraws_no_cell() {
    let clot = "clot={type='growth', initial={thrombin='1400*(x + y < 1.6)', prothrombin='1400*(x + y >= 1.6)'}, constants={diffusion=5e-3}}";
    let solved = run(VESSEL, &[clot, "boundary={}", SCATTERED, "time.end=3"]).converged();
    assert!(solved.get("prothrombin") < 1400.0 * (3.0 - 1.1) / 3.0);
    assert_positive_and_balanced(&solved);
}

#[test]
fn a_wound_and_a_condition_of_robin_give_the_exact_diffusion_into_blood_at_rest() {
    let case =
        "kind = 'blood-flow'\nmesh = { generator = 'box', cells = [100, 1], size = [0.2, 0.002] }\nfluid.viscosity = 4
        time = { end = 20, step = 0.1 }
        [clot]\ntype = 'growth'\nwound = 'x < 1e-9'\ninitial = { tissue_factor = 0, prothrombin = 0 }
        condition = [{ on = ['x_max'], species = ['fibrinogen'], alpha = 1e-3, beta = 1 }]";
    let (solved, depth) = (run(case, &[NO_REACTIONS]).converged(), (5e-5f64 * 20.0).sqrt());
    // The half space of Crank (1975), sections 3.3 and 3.3.1. The wound is a face at B⁰ behind a length of 1/k15.
    assert_near(0.2 * solved.get("tissue_factor"), 200.0 * 2.0 * depth / PI.sqrt(), 0.01);
    let (reach, erfcx) = (1e-3 / 5e-5, 0.553_606_25);
    assert_near(
        0.2 * (7000.0 - solved.get("fibrinogen")),
        7000.0 / reach * (erfcx - 1.0 + 2.0 * reach * depth / PI.sqrt()),
        0.01,
    );
    assert_positive_and_balanced(&solved);
}

#[test]
fn a_flat_interface_takes_its_exact_profile_and_its_energy_never_rises() {
    for law in ["clot.mobility_law=printed", "clot.mobility_law=symmetric"] {
        let solved = gallery("flat-interface", &[law, "time.step=0.05"]);
        let [places, phases] = ["x", "phase"].map(|name| column(&solved, "across.csv", name));
        let miss =
            places.iter().zip(phases).map(|(x, phase)| (phase - (x / (SQRT_2 * 0.1)).tanh()).abs()).fold(0.0, f64::max);
        assert!(miss < 0.01, "{miss}");
        assert!(column(&solved, "clot.csv", "free_energy").windows(2).all(|pair| pair[1] <= pair[0] * (1.0 + 1e-9)));
    }
}

#[test]
fn a_small_wave_grows_at_the_rate_of_the_convex_splitting() {
    let case = [
        "mesh={generator='box', cells=[64, 1], size=[1, '1/64']}",
        "clot.initial='1e-6*cos(pi*x)'",
        "time={end=0.2, step=1e-3}",
        "probe=[]",
    ];
    assert_near(gallery("flat-interface", &case).get("phase_max"), 5.9198e-6, 3e-3);
}

#[test]
fn a_drifting_clot_keeps_its_balance_and_a_stream_carries_it_at_its_speed() {
    let clot = "clot={type='drift', initial='tanh((0.3 - sqrt((x - 0.8)^2 + (y - 0.5)^2))/(sqrt(2)*0.06))', thickness=0.06, mobility=0.01}";
    let stream = "boundary={x_min={type='inflow', velocity=[1, 0]}, x_max='outflow', y_min='slip', y_max='slip'}";
    let case = [
        clot,
        stream,
        "initial.velocity=[1, 0]",
        "adapt={every=2, max_cells=2000}",
        "probe=[{name='axis', from=[0, 0.5], to=[3, 0.5], points=301}]",
    ];
    let solved = run(
        VESSEL,
        &[&case[..], &["time={end=1, step=0.02}", "motion.displacement=['0.05*sin(9*t)*x*(3 - x)', 0]"]].concat(),
    )
    .converged();
    let [places, phases] = ["x", "phase"].map(|name| column(&solved, "axis.csv", name));
    let inside: Vec<f64> = places.into_iter().zip(phases).filter(|pair| pair.1 > 0.0).map(|pair| pair.0).collect();
    assert!((inside.iter().sum::<f64>() / inside.len() as f64 - 1.8).abs() < 0.03, "{inside:?}");
    assert!(solved.get("phase_imbalance") < 1e-9 && solved.get("phase_min") > -1.15 && solved.get("phase_max") < 1.15);
}

#[test]
fn a_layer_of_clot_has_the_flow_of_two_viscosities() {
    let clot = "clot={type='drift', initial='sign(0.5 - y)', inflow='sign(0.5 - y)', thickness=0.01, mobility=1e-9, viscosity=12}";
    let ends = ["x_min", "x_max"].map(|side| format!("mixed.{side}={{alpha=[0, 1], beta=[1, 0]}}"));
    let solved =
        run(VESSEL, &[clot, &ends[0], &ends[1], "mesh.cells=[12, 24]", "time={end=1, step=0.125}"]).converged();
    let (a, b) = (12.0, 4.0);
    assert_near(solved.get("flow_rate"), 40.0 / 3.0 / 96.0 * (a * a + 14.0 * a * b + b * b) / (a * b * (a + b)), 0.02);
    assert!(solved.outcome.warnings[0].contains("cannot resolve"));
}

#[test]
fn faults_of_a_clot_are_named() {
    for (setting, words) in [
        ("clot.wound='x > 5'", "no face of a wall"),
        ("clot.initial.thrombin=-1", "cannot be negative"),
        ("clot.initial.thrombin='x - 1'", "is negative at x ="),
        ("clot.inflow.trombin=1", "did you mean `thrombin`"),
        ("clot.rates.k4=-1", "clot.rates.k4"),
        ("clot.condition=[{on=['roof']}]", "there is no boundary `roof`"),
        ("clot.condition=[{on=['y_max'], alpha=0}]", "cannot both be 0"),
        ("clot={type='drift', initial='3*x'}", "between -1 and 1"),
        ("scheme.time=bdf2", "needs `euler`"),
    ] {
        let fault = refusal(VESSEL, &[setting]);
        assert!(fault.contains(words), "{fault}");
    }
    let drained =
        run(&example("blood-flow/kinetics"), &["clot.condition=[{on=['x_min'], alpha=0, beta=1, value=-1}]"]).outcome;
    assert!(!drained.stop_reason.is_success() && drained.message.contains("would turn negative"), "{drained:?}");
}
