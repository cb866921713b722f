use proptest::prelude::*;
use serde_json::json;
use solver_core::{Case, Files, StopReason, format_bytes, parse_bytes, parse_duration};

use crate::support::{seeded, solve};

const SMALL: &str = "kind = 'linear'\nmatrix = { generator = 'poisson', size = [9] }\n";

#[track_caller]
fn assert_faults(text: &str, overrides: &[&str], expected: &[(&str, Option<u64>, &str)]) {
    let faults = Case::parse(text.as_bytes(), overrides).unwrap_err();
    let places: Vec<_> = faults.iter().map(|fault| (fault.path.as_str(), fault.line)).collect();
    assert_eq!(places, expected.iter().map(|&(path, line, _)| (path, line)).collect::<Vec<_>>(), "{faults:#?}");
    for (fault, (_, _, words)) in faults.iter().zip(expected) {
        assert!(fault.message.contains(words), "{fault}");
    }
}

#[test]
fn defaults_are_filled_in_and_read_back_the_same() {
    let case = Case::parse(SMALL.as_bytes(), &["solver.preconditioner=amg"]).unwrap();
    let solver = json!({
        "method": "auto", "tolerance": 1e-8, "max_iterations": 5000, "restart": 30,
        "preconditioner": { "type": "amg", "strength": 0.25, "coarse_size": 200 },
    });
    let expected = json!({
        "kind": "linear", "version": 1, "matrix": { "generator": "poisson", "size": [9] }, "rhs": { "value": 1.0 },
        "solver": solver, "resources": {}, "expect": [],
    });
    assert_eq!(case.effective(), &expected);
    assert_eq!(Case::parse(expected.to_string().as_bytes(), &[]).unwrap().effective(), &expected);
}

#[test]
fn all_faults_of_a_toml_case_come_at_once() {
    let text = "kind = 'linear'
        matrix = { generator = 'jump3d', size = [8, 8] }
        colour = 'red'
        [solver]
        tolerence = 1e-6
        method = 'gmers'
        max_iterations = 2.5
        restart = nan
        preconditioner = { type = 'amg', strength = 7 }
        [resources]
        memory = 'plenty'
        [[expect]]
        quantity = 'iteration'
        max = 3";
    let expected = [
        ("matrix.size", Some(2), "three entries"),
        ("colour", Some(3), "unknown key"),
        ("solver.tolerence", Some(5), "did you mean `tolerance`?"),
        ("solver.method", Some(6), "did you mean `gmres`?"),
        ("solver.max_iterations", Some(7), "a whole number"),
        ("solver.restart", Some(8), "not a finite number"),
        ("solver.preconditioner.strength", Some(9), "at most 1"),
        ("resources.memory", Some(11), "not a size"),
        ("expect[0].quantity", Some(13), "did you mean `iterations`?"),
    ];
    assert_faults(text, &[], &expected);
}

#[test]
fn faults_of_a_json_case_have_their_lines() {
    let text = r#"{"name": "a \"{[\" b", "kind": "linear",
        "matrix": {"generator": "poisson", "size": [4,
            "four"]},
        "solver": {"preconditioner": {"type": "jacobi", "omega": 1},
            "tolerance": 1e-3, "tolerance": 1e-9}}"#;
    let expected = [
        ("matrix.size[1]", Some(3), "a whole number"),
        ("solver.preconditioner.omega", Some(4), "unknown key"),
        ("solver.tolerance", Some(5), "given twice"),
    ];
    assert_faults(text, &[], &expected);
}

#[test]
fn one_mistake_gives_one_message() {
    assert_faults("kind = 'linaer'", &[], &[("kind", Some(1), "did you mean `linear`?")]);
    assert_faults("", &[], &[("kind", Some(1), "required")]);
    assert_faults("kind = 'linear'", &[], &[("matrix", Some(1), "required")]);
    assert_faults("kind = 'linear'\nmatirx.file = 'a'", &[], &[("matirx", Some(2), "did you mean `matrix`?")]);
    assert_faults("kind = 'linear'\nmatrix.fiel = 'a'", &[], &[("matrix.fiel", Some(2), "did you mean `file`?")]);
    assert_faults("kind = 'linear'\nmatrix = 'a.mtx'", &[], &[("matrix", Some(2), "{ file = ... }")]);
    assert_faults("kind = 'linear'\n\nmatrix = {", &[], &[("", Some(3), "not valid TOML")]);
    assert_faults("{\n\"kind\": linear}", &[], &[("", Some(2), "not valid JSON")]);
    assert_faults(SMALL, &["version=2"], &[("version", None, "at most 1")]);
    assert_faults(SMALL, &["matrix.size=[9000,9000,9000]"], &[("matrix.size", None, "past the limit")]);
}

#[test]
fn overrides_reach_tables_lists_and_short_forms() {
    let text = format!("{SMALL}solver.preconditioner = 'AMG'");
    let overrides = [
        "matrix.size=[4, 4]",
        "matrix.size[1]=7",
        "name=my run",
        "solver.preconditioner.strength=.5",
        "solver.max_iterations=1e3",
    ];
    let case = Case::parse(text.as_bytes(), &overrides).unwrap();
    assert_eq!(case.name(), Some("my run"));
    assert_eq!(case.effective()["matrix"]["size"], json!([4, 7]));
    assert_eq!(case.effective()["solver"]["max_iterations"], 1000);
    assert_eq!(
        case.effective()["solver"]["preconditioner"],
        json!({ "type": "amg", "strength": 0.5, "coarse_size": 200 })
    );

    assert_faults(SMALL, &["solver.tol=1"], &[("solver.tol", None, "did you mean `tolerance`? (given with --set)")]);
    assert_faults(
        SMALL,
        &["tolerance", "matrix.size.3=1"],
        &[("--set", None, "KEY=VALUE"), ("--set", None, "index below 1")],
    );
}

#[test]
fn a_case_in_utf16_with_crlf_is_the_same_case() {
    let saved: Vec<u8> =
        format!("\u{feff}{SMALL}").replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(Case::parse(&saved, &[]).unwrap().effective(), Case::parse(SMALL.as_bytes(), &[]).unwrap().effective());
}

#[test]
fn deep_nesting_is_refused() {
    for depth in [40, 100_000] {
        let nested = |open: &str, close: &str| format!("{}1{}", open.repeat(depth), close.repeat(depth));
        for text in
            [format!("a = {}", nested("[", "]")), format!("{}b = 1", "a.".repeat(depth)), nested("{\"a\":", "}")]
        {
            let faults = Case::parse(text.as_bytes(), &[]).unwrap_err();
            assert!(faults.iter().any(|fault| fault.message.contains("limit of 32")), "{faults:?}");
        }
    }
}

#[test]
fn a_sweep_may_list_its_cases_each_with_its_own_expectations() {
    let text = format!(
        "{SMALL}\n[[sweep]]\nsolver.method = 'cg'\nexpect = [{{ quantity = 'iterations', max = 9 }}]\n[[sweep]]\nmatrix.size = [7]"
    );
    let case = Case::parse(text.as_bytes(), &[]).unwrap();
    let [first, second] = case.members() else { panic!("{case:?}") };
    assert!(first.swept().keys().eq(["solver.method"]) && first.effective()["expect"][0]["max"] == 9.0);
    assert!(second.effective()["solver"]["method"] == "auto" && second.effective()["matrix"]["generator"] == "poisson");
    assert_eq!(
        Case::parse(case.effective().to_string().as_bytes(), &[]).unwrap().members()[1].effective(),
        second.effective()
    );
    let fault = Case::parse(text.replace("[7]", "[0]").as_bytes(), &[]).unwrap_err().remove(0);
    assert!(fault.line == Some(text.lines().count() as u64) && fault.message.contains("with matrix.size"), "{fault}");
}

#[test]
fn a_sweep_makes_every_combination_however_its_keys_are_written() {
    for sweep in [
        "'solver.tolerance' = [1e-3, 1e-5]\n'matrix.size' = [[4], [5], [6]]",
        "solver.tolerance = [1e-3, 1e-5]\nmatrix = { size = [[4], [5], [6]] }",
    ] {
        let case = Case::parse(format!("{SMALL}[sweep]\n{sweep}").as_bytes(), &[]).unwrap();
        let pair =
            |case: &Case| json!([case.effective()["solver"]["tolerance"], case.effective()["matrix"]["size"][0]]);
        let expected = json!([[1e-3, 4], [1e-3, 5], [1e-3, 6], [1e-5, 4], [1e-5, 5], [1e-5, 6]]);
        assert_eq!(json!(case.members().iter().map(pair).collect::<Vec<_>>()), expected);
        let again = Case::parse(case.effective().to_string().as_bytes(), &[]).unwrap();
        assert_eq!(json!(again.members().iter().map(pair).collect::<Vec<_>>()), expected);
    }
}

#[test]
fn a_fault_of_a_sweep_is_on_its_line_and_names_the_values() {
    let many = format!("{:?}", (1..=40).collect::<Vec<_>>());
    for (sweep, path, words) in [
        ("'solver.tolerance' = [1e-3, -1]", "solver.tolerance", "with solver.tolerance = -1"),
        ("'solver.tolerence' = [1e-3]", "solver.tolerence", "did you mean"),
        ("'solver.tolerance' = 1e-3", "sweep.solver.tolerance", "expected a list"),
        ("kind = ['flow']", "sweep.kind", "cannot be swept"),
        (&format!("'rhs.value' = {many}, 'solver.restart' = {many}"), "sweep", "1600 cases, past the limit of 1000"),
    ] {
        assert_faults(&format!("{SMALL}sweep = {{ {sweep} }}"), &[], &[(path, Some(3), words)]);
    }
}

#[test]
fn a_case_reads_only_the_files_that_it_is_offered() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    let case = Case::parse(b"kind = 'linear'", &[&format!("matrix.file={path}")]).unwrap();
    assert!(case.check(&Files::default()).unwrap_err()[0].message.contains("was not sent"));
}

#[test]
fn expectations_decide_the_state_after_the_run() {
    // The solution of the 1D problem with nine unknowns peaks at 10² / 8.
    let run = |bounds: &str| {
        solve(&["matrix={generator='poisson', size=[9]}", &format!("expect=[{{quantity='solution_max', {bounds}}}]")])
    };
    for met in ["value=12.5, relative=1e-9", "value=12.4, absolute=0.2", "min=12, max=13"] {
        assert!(run(met).converged().outcome.expectations[0].passed);
    }
    for missed in ["value=12.4, relative=1e-3", "value=12.4, absolute=0.05", "min=13", "max=12"] {
        let outcome = run(missed).outcome;
        assert_eq!(outcome.stop_reason, StopReason::ExpectationMissed);
        assert!(outcome.message.starts_with("solution_max is 12.5, but"), "{}", outcome.message);
    }
    assert_faults(
        SMALL,
        &["expect=[{quantity='iterations', value=3}]"],
        &[("expect[0]", None, "`relative` or `absolute`")],
    );
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn any_override_or_swept_key_is_applied_or_explained(
        key in prop::collection::vec(prop::sample::select(&["matrix", "size", "solver", "expect", "sweep", ".", ".", "[", "]", "[0]", "[99999999999]", "é"][..]), 0..6),
        value in prop::sample::select(&["3", "[3]", "[[3]]", "null", "{}", "[{}]", "cg", "", "'", "1e999"][..]),
    ) {
        for assignment in [format!("{}={value}", key.concat()), format!("sweep={{\"{}\": [{value}]}}", key.concat())] {
            match Case::parse(SMALL.as_bytes(), &[&assignment]) {
                Ok(case) => prop_assert!(Case::parse(case.effective().to_string().as_bytes(), &[]).is_ok()),
                Err(faults) => prop_assert!(!faults.is_empty()),
            }
        }
    }

    #[test]
    fn a_size_or_a_duration_reads_back_or_is_refused(count in 1..1u64 << 50, at: usize, stray in prop::sample::select(&['e', '-', '.', 'İ', 'µ', '9'][..])) {
        let (mut size, mut duration) = (format_bytes(count), format!("{} ms", count % 100_000 + 1));
        prop_assert!((parse_bytes(&size).unwrap() as f64 / count as f64 - 1.0).abs() <= 0.05);
        prop_assert_eq!((parse_duration(&duration).unwrap().as_secs_f64() * 1e3).round() as u64, count % 100_000 + 1);
        size.insert(at % size.len(), stray);
        duration.insert(at % duration.len(), stray);
        prop_assert!(parse_bytes(&size).map_or_else(|cause| cause.contains(&size), |bytes| bytes > 0));
        prop_assert!(parse_duration(&duration).err().is_none_or(|cause| cause.contains(&duration)));
    }

    #[test]
    fn any_name_survives_any_encoding(name in prop::collection::vec(any::<char>(), 0..20), encoding in 0..3, is_marked: bool) {
        let name = String::from_iter(name);
        let text = format!("{}{}", if is_marked { "\u{feff}" } else { "" }, json!({ "kind": "poisson", "grid": { "cells": [4] }, "name": name }));
        let to_bytes = [u16::to_le_bytes, u16::to_be_bytes].get(encoding as usize).copied();
        let saved = to_bytes.map_or(text.clone().into_bytes(), |to_bytes| text.encode_utf16().flat_map(to_bytes).collect());
        let case = Case::parse(&saved, &[]).unwrap();
        prop_assert_eq!(case.name(), Some(name.as_str()));
    }

    #[test]
    fn a_damaged_case_is_read_or_explained(as_json: bool, edits in prop::collection::vec((any::<usize>(), prop::sample::select(&b"{}[]\",:=.\\\n-09e\xc3"[..])), 1..4)) {
        let mut text = format!("{SMALL}[[expect]]\nquantity = \"iterations\"\nmax = 3\n").into_bytes();
        if as_json {
            text = Case::parse(&text, &[]).unwrap().effective().to_string().into_bytes();
        }
        let length = text.len();
        edits.into_iter().for_each(|(at, byte)| text[at % length] = byte);
        if let Err(faults) = Case::parse(&text, &[]) {
            prop_assert!(!faults.is_empty() && faults.iter().all(|fault| fault.line.is_some()), "{:?}", faults);
        }
    }
}
