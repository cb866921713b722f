//! Reservoirs against exact solutions and against OPM Flow.

use std::collections::BTreeMap;
use std::path::Path;

use solver_core::{Event, StopReason};

use crate::outside_data::outside_data;
use crate::support::{Folder, Solved, assert_near, on_threads, run};

pub const CASE: &str = "kind = 'reservoir'";

pub fn own_deck(name: &str) -> String {
    format!("{}/../examples/reservoir/{name}.DATA", env!("CARGO_MANIFEST_DIR"))
}

pub fn run_file(path: impl AsRef<Path>, settings: &[&str]) -> Solved {
    run(CASE, &[&[format!("deck.file={}", path.as_ref().display()).as_str()], settings].concat())
}

pub fn run_text(text: impl AsRef<[u8]>, settings: &[&str]) -> Solved {
    let folder = Folder::new();
    run(CASE, &[&[folder.file("deck", text).as_str()], settings].concat())
}

/// A deck of the gallery with each first text replaced by the second.
#[track_caller]
pub fn edited(name: &str, edits: &[(&str, &str)]) -> String {
    let text = std::fs::read_to_string(own_deck(name)).unwrap();
    let text = text.replace("'ANTICLINE.GRDECL'", &format!("'{}'", own_deck(name).replace(".DATA", ".GRDECL")));
    edits.iter().fold(text, |text, (old, new)| {
        assert!(text.contains(old), "{old}");
        text.replacen(old, new, 1)
    })
}

type Curves = BTreeMap<String, Vec<f64>>;

fn parse(csv: &str) -> Curves {
    let rows: Vec<Vec<&str>> = csv.lines().map(|line| line.split(',').collect()).collect();
    let column = |place: usize| rows[1..].iter().map(|row| row[place].parse().unwrap()).collect();
    rows[0]
        .iter()
        .enumerate()
        .map(|(place, name)| (name.split(" [").next().unwrap().to_owned(), column(place)))
        .collect()
}

pub fn curves(solved: &Solved) -> Curves {
    parse(&String::from_utf8(solved.file("summary.csv")).unwrap())
}

/// The mean difference of every curve, over the reference's largest value, is at most `tolerance`.
#[track_caller]
fn assert_curves(solved: &Solved, reference: &Path, tolerance: f64) {
    let (ours, theirs) = (curves(solved), parse(&std::fs::read_to_string(reference).unwrap()));
    assert_eq!(ours["TIME"], theirs["TIME"]);
    // OPM Flow reports a trace of water, as from its expansion, as none.
    for (name, theirs) in theirs.iter().filter(|(_, values)| values.iter().any(|&value| value.abs() > 1e-9)) {
        let largest = theirs.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        let error = ours[name].iter().zip(theirs).map(|(a, b)| (a - b).abs()).sum::<f64>() / theirs.len() as f64;
        assert!(error <= tolerance * largest, "{name}: {error} of {largest}");
    }
    assert!(solved.get("mass_balance_error") < 1e-6, "{}", solved.get("mass_balance_error"));
}

/// The first report time at which a curve passes a test.
fn first_time(solved: &Solved, name: &str, test: impl Fn(f64) -> bool) -> f64 {
    let curves = curves(solved);
    curves["TIME"][curves[name].iter().position(|&value| test(value)).unwrap()]
}

/// Runs a public deck and compares its curves with OPM Flow's.
fn public(name: &str, tolerance: f64) -> Option<Solved> {
    let solved = run_file(outside_data(&format!("reservoir/{name}.DATA"))?, &[]).converged();
    assert_curves(&solved, &outside_data(&format!("reservoir/{name}.flow.csv"))?, tolerance);
    Some(solved)
}

#[test]
fn a_water_front_moves_as_buckley_and_leverett_say() {
    let solved = run_file(own_deck("BUCKLEY"), &["time.max_step=1", "output.every=250"]).converged();
    let water = solved.array("fields_0001.vtu", "water_saturation");
    let front = water.iter().position(|&saturation| saturation < 0.5 * (0.2 + 0.46833)).unwrap();
    assert!((front as f64 / 400.0 - 0.6742).abs() < 0.02, "{front}");
    // Behind the front, x / t is the slope of the fractional flow.
    let flow = |water: f64| 1.0 / (1.0 + 0.25 * ((0.8 - water) / (water - 0.2)).powi(2));
    for cell in [50, 100, 200] {
        assert_near((flow(water[cell] + 1e-6) - flow(water[cell] - 1e-6)) / 2e-6, (cell as f64 + 0.5) / 100.0, 0.05);
    }
    assert_near(first_time(&solved, "FWCT", |cut| cut > 0.5 * flow(0.46833)), 370.8, 0.03);
    assert_near(solved.get("FOPT"), 457.3, 0.01);
    assert!(solved.get("mass_balance_error") < 1e-6);
}

#[test]
fn our_own_decks_match_opm_flow() {
    for name in ["ANTICLINE", "LAYERS"] {
        let reference = format!("{}/tests/fixtures/opm-flow/{name}.csv", env!("CARGO_MANIFEST_DIR"));
        let solved = run_file(own_deck(name), &[]).converged();
        assert_curves(&solved, Path::new(&reference), 0.01);
        assert_eq!(solved.outcome.warnings, [""; 0]);
    }
}

#[test]
fn spe1_matches_opm_flow() {
    for (name, oil, rate, ratio, plateau) in
        [("SPE1CASE2", 51.71e6, 5748.0, 22.08, 1519.0), ("SPE1CASE1", 45.88e6, 5557.0, 21.48, 973.0)]
    {
        let Some(solved) = public(&format!("spe1/{name}"), 0.01) else { return };
        assert_near(solved.get("FOPT"), oil, 0.005);
        assert_near(solved.get("FOPR"), rate, 0.02);
        assert_near(solved.get("FGOR"), ratio, 0.02);
        assert!((0.0..=62.0).contains(&(first_time(&solved, "FOPR", |rate| rate < 19_999.0) - plateau)));
    }
    public("spe1/SPE1CASE2_2P", 0.01).inspect(|solved| assert!(solved.get("FWCT") < 1e-6));
}

#[test]
fn spe9_matches_opm_flow_on_blocks() {
    let Some(solved) = public("spe9/SPE9", 0.02) else { return };
    for (name, value, relative) in [
        ("FOPT", 19.33e6, 0.02),
        ("FGPT", 77.37e6, 0.02),
        ("FOPR", 11_256.0, 0.03),
        ("initial_oil", 214.5e6, 0.005),
        ("pore_volume", 452.912e6, 2e-6),
    ] {
        assert_near(solved.get(name), value, relative);
    }
    let first_cell = solved.array("grid.vtu", "transmissibility");
    first_cell.iter().zip([1.65312, 1.21417, 1.78146]).for_each(|(&ours, theirs)| assert_near(ours, theirs, 1e-5));
    assert!(solved.get("newton_iterations") <= 470.0 && solved.get("linear_per_newton") <= 15.0);
}

#[test]
fn spe9_matches_opm_flow_on_corner_points() {
    public("spe9/SPE9_CP", 0.02).inspect(|solved| assert_near(solved.get("FOPT"), 19.825e6, 0.02));
}

#[test]
fn spe10_model_1_matches_opm_flow() {
    let Some(solved) = public("spe10model1/SPE10_MODEL1_2P", 0.02) else { return };
    assert_near(solved.get("FOPT"), 42_224.0, 0.02);
    assert!((first_time(&solved, "FGPR", |rate| rate > 1e-3) - 550.0).abs() <= 100.0);
    run_file(outside_data("reservoir/spe10model1/SPE10_MODEL1.DATA").unwrap(), &["time.end=1e-3"]).converged();
}

#[test]
fn spe10_layer_85_matches_opm_flow_and_needs_the_pressure_stage() {
    let Some(solved) = public("spe10model2/SPE10_LAYER85", 0.02) else { return };
    assert_near(solved.get("FOPT"), 42_618.0, 0.02);
    assert!((solved.get("FWCT") - 0.889).abs() < 0.01);
    let deck = outside_data("reservoir/spe10model2/SPE10_LAYER85.DATA").unwrap();
    let alone = run_file(deck, &["solver.preconditioner=ilu0", "time.end=1"]).converged();
    assert!(alone.get("linear_per_newton") > 5.0 * solved.get("linear_per_newton"));
}

#[test]
fn a_reservoir_in_equilibrium_stays_at_rest() {
    let shut = ("DATES", "WELOPEN\n '*' SHUT /\n/\nTSTEP\n 3*1000 /\nEND\nDATES");
    // Gas that dissolves less with depth would be lighter below, so Rs is made uniform.
    let text =
        edited("ANTICLINE", &[shut, ("2080 178", "2080 201"), ("SATNUM\n 300*1 150*2 150*1 300*2", "SATNUM\n 900*1")]);
    let solved = run_text(text, &["output.every=3000"]).converged();
    for (name, most) in [("pressure", 1e-3), ("water_saturation", 1e-3), ("gas_saturation", 1e-3)] {
        let (first, last) = (solved.array("fields_0000.vtu", name), solved.array("fields.vtu", name));
        assert!(first.iter().any(|&value| value > first[0] + 0.1 || value < first[0] - 0.1));
        let change = first.iter().zip(&last).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        assert!(change < most, "{name}: {change}");
    }
}

#[test]
fn limits_hold_at_every_report_and_switch_both_ways() {
    let solved = run_file(own_deck("LAYERS"), &[]).converged();
    let curves = curves(&solved);
    let is_at = |value: f64, limit: f64| (value / limit - 1.0).abs() < 1e-9;
    let mut controls = Vec::new();
    for ((&oil, &water), &pressure) in curves["WOPR:P1"].iter().zip(&curves["WWPR:P1"]).zip(&curves["WBHP:P1"]) {
        assert!(oil <= 900.0 + 1e-6 && water <= 500.0 + 1e-6 && pressure >= 1500.0);
        controls.push(
            [is_at(oil, 900.0), is_at(water, 500.0), is_at(pressure, 1500.0), oil == 0.0]
                .iter()
                .position(|&binds| binds)
                .unwrap(),
        );
    }
    controls.dedup();
    assert!(controls.starts_with(&[0]) && controls.contains(&1) && controls.contains(&3), "{controls:?}");
    let injector: Vec<bool> = curves["WWIR:I1"].iter().map(|&rate| is_at(rate, 2600.0)).collect();
    assert!(
        injector.windows(2).any(|pair| pair == [true, false]) && injector.windows(2).any(|pair| pair == [false, true])
    );
}

#[test]
fn a_well_that_cannot_flow_stands_still_and_says_so() {
    let solved = run_text(edited("TWOWELL", &[("5* 1800", "5* 2500")]), &["time.end=1"]).converged();
    assert_eq!(solved.get("FOPT"), 0.0);
    assert!(solved.outcome.warnings[0].contains("could not flow at their limit of pressure: PROD by day 0.5"));
}

#[test]
fn a_step_that_fails_is_cut_and_a_run_that_fails_keeps_its_curves() {
    let cut = run_file(own_deck("ANTICLINE"), &["newton.max_iterations=4", "time.end=92"]).converged();
    assert!(cut.get("failed_steps") > 0.0 && cut.get("mass_balance_error") < 1e-6);
    assert_near(cut.get("FOPT"), run_file(own_deck("ANTICLINE"), &["time.end=92"]).get("FOPT"), 0.01);

    // Incompressible water cannot be pumped into a closed bar, at any pressure.
    let closed = [
        ("200*5 /", "2*5 /\nWELOPEN\n OUT SHUT /\n/\nWELTARG\n IN BHP 1e30 /\n/\nTSTEP\n 5 /"),
        ("1e-9 4", "0 4"),
        ("1e-9 1", "0 1"),
    ];
    let failed = run_text(edited("BUCKLEY", &closed), &["newton.balance_tolerance=1e-12"]);
    failed.assert_failed("The largest error is that of the");
    assert_eq!(curves(&failed)["TIME"][..2], [5.0, 10.0]);
}

#[test]
fn residuals_and_rates_are_streamed_and_threads_change_nothing() {
    let text = edited(
        "TWOWELL",
        &[("20 20 10 /", "10 40 10 /"), ("'G1' 20 20", "'G1' 10 40"), ("'PROD' 20 20", "'PROD' 10 40")],
    );
    let [one, three] = [1, 3].map(|threads| on_threads(threads, || run_text(&text, &["time.end=2"]).converged()));
    assert!(one.file("summary.csv") == three.file("summary.csv") && one.file("fields.vtu") == three.file("fields.vtu"));
    assert_eq!(one.outcome.stop_reason, StopReason::EndTime);
    assert_eq!(one.residuals("linear").len() as f64, one.get("newton_iterations"));
    assert_eq!(one.residuals("newton").len() as f64, one.get("newton_iterations") + one.get("steps"));
    let rate = |event: &Event| match event {
        Event::Monitor(sample) if sample.series == "FOPR" => sample.value,
        _ => None,
    };
    assert_eq!(one.events.iter().filter_map(rate).collect::<Vec<_>>(), curves(&one)["FOPR"]);
}

#[test]
fn every_preconditioner_of_the_paper_gives_the_same_oil_in_few_iterations() {
    let two_stage = |pressure: &str, second: &str| {
        format!("{{type='cpr', weights='householder', pressure={pressure}, second_stage='{second}', reuse=false}}")
    };
    let count = |preconditioner: &str| {
        let rule = "solver={method='gmres', tolerance=0.01, criterion='smallest_component'}";
        let solved =
            run_file(own_deck("TWOWELL"), &[rule, &format!("solver.preconditioner={preconditioner}")]).converged();
        for (name, value) in [("FOPR", 242.52), ("FOPT", 4081.4), ("FWIT", 4073.0), ("steps", 10.0)] {
            assert_near(solved.get(name), value, 0.002);
        }
        solved.get("linear_per_newton")
    };
    let with_amg = count(&two_stage("'classical_amg'", "lsor"));
    assert!(with_amg <= 6.0 && count(&two_stage("'classical_amg'", "saturations")) > with_amg);
    let on_subdomains = |keys: &str| count(&two_stage(&format!("{{type='hybrid', {keys}}}"), "lsor"));
    // The paper's table 6 has 1.25 times the count on four times the subdomains.
    assert!(on_subdomains("subdomains=16") <= 1.25 * on_subdomains("subdomains=4"));
    assert!(on_subdomains("subdomains=4, overlap=2, form='multiplicative'") <= 1.5 * with_amg);
    assert!(count("lsor") > 2.0 * count("scmg"));
    for (preconditioner, most) in [
        ("scmg".to_owned(), 8.0),
        ("{type='scmg', correction=true}".to_owned(), 8.0),
        (two_stage("'lsor'", "lsor"), 12.0),
        (two_stage("'amg_triples'", "lsor"), 6.0),
        (two_stage("'separable'", "lsor"), 9.0),
        (two_stage("'classical_amg'", "ilu0"), 6.0),
        // The paper's table 3 has 2.7 times the count of `lsor`.
        (two_stage("'classical_amg'", "jacobi"), 2.7 * 6.0),
    ] {
        let count = count(&preconditioner);
        assert!(count <= most, "{preconditioner}: {count}");
    }
}

#[test]
fn the_preconditioners_take_black_oil_with_faults_and_wells_on_rates() {
    let oil = |settings: &[&str]| {
        run_file(own_deck("ANTICLINE"), &[&["time.end=15", "time.max_step=1"], settings].concat())
            .converged()
            .get("FGPT")
    };
    let reference = oil(&[]);
    for preconditioner in [
        "ilu0",
        "lsor",
        "{type='scmg', correction=true}",
        "{type='cpr', weights='quasi_impes', pressure='direct', second_stage='jacobi'}",
        "{type='cpr', weights='householder', pressure='amg_triples', second_stage='saturations'}",
        "{type='cpr', pressure='separable', second_stage='lsor'}",
        "{type='cpr', pressure='hybrid'}",
    ] {
        assert_near(oil(&[&format!("solver.preconditioner={preconditioner}")]), reference, 1e-4);
    }
    assert_near(oil(&["solver.method=bicgstab"]), reference, 1e-4);
}
