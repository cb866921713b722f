//! Decks as engineers write them, and decks that must be refused.

use std::fs;

use proptest::prelude::*;
use solver_core::{Case, Diagnostic, Files};

use crate::reservoir::{CASE, curves, edited, own_deck, run_file, run_text};
use crate::support::{Folder, assert_near, seeded};

const SOON: &[&str] = &["time.end=15"];

fn check(text: &str) -> Result<(), Diagnostic> {
    let folder = Folder::new();
    let mut case = Case::parse(CASE.as_bytes(), &[&folder.file("deck", text)]).unwrap();
    case.find_includes(&|name| Some(Box::new(fs::File::open(name).ok()?)));
    let files: Files = case.file_names().into_iter().map(|name| (name.to_owned(), name.into())).collect();
    case.check(&files).map(drop).map_err(|mut faults| faults.remove(0))
}

#[test]
fn the_spelling_of_a_deck_changes_nothing() {
    let clean = edited("LAYERS", &[]);
    let rows = |text: &[u8]| run_text(text, SOON).converged().table("summary.csv").1;
    let (expected, wide): (_, Vec<u8>) =
        (rows(clean.as_bytes()), clean.encode_utf16().flat_map(u16::to_le_bytes).collect());
    assert_eq!(rows(&wide), expected);
    for text in [
        clean.to_lowercase(),
        format!("\u{feff}Field study, second try\n\n{}\u{1a}", clean.replace('\n', "\r\n")),
        clean.replace(' ', "\u{a0}").replace("P1", "\u{2018}P1\u{2019}"),
        clean.replace(" /\n", "/ the rest is a remark\n").replace("GRID\n", "GRID=========\n/\n"),
        clean.replace("DIMENS\n 18 12 7", "DIMENS 18, 12, 7").replace("9e-6", "9.0D-06").replace(" 0.22 ", " .22 "),
        clean.replace("PROPS\n", "SKIP\nAQUCT\n 1 /\nENDSKIP\nEDIT\nPROPS  the fluids\n") + "\nanything at all",
        clean
            .replace("PVTW\n", "PVTW\n 1 1 0 1 /\n /\nPVTW\n")
            .replace(" 4*200 10*120", " 2*200 200 200\n-- 1 2 3\n10*120"),
    ] {
        assert_eq!(rows(text.as_bytes()), expected, "{text}");
    }
}

#[test]
fn includes_are_found_at_any_depth_from_the_folder_of_the_deck() {
    let (folder, clean) = (tempfile::tempdir().unwrap(), edited("LAYERS", &[]));
    let (start, middle, end) = (clean.find("DXV").unwrap(), clean.find("TOPS").unwrap(), clean.find("PROPS").unwrap());
    ["model", "common data"].iter().for_each(|name| fs::create_dir(folder.path().join(name)).unwrap());
    let main = format!(
        "{}PATHS\n 'ALL' '../common data' /\n/\nINCLUDE\n '$ALL\\grid.inc' /\n{}",
        &clean[..start],
        &clean[end..]
    );
    let grid = format!("INCLUDE\n ./sizes.inc/\n{}ENDINC\nPORO", &clean[middle..end]);
    for (name, text) in
        [("model/A.DATA", main.as_str()), ("common data/grid.inc", &grid), ("model/sizes.inc", &clean[start..middle])]
    {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let deck = folder.path().join("model/A.DATA");
    assert_eq!(
        run_file(&deck, SOON).converged().file("summary.csv"),
        run_file(own_deck("LAYERS"), SOON).file("summary.csv")
    );

    fs::write(folder.path().join("model/sizes.inc"), "\nDXV\n 17*100 /").unwrap();
    run_file(&deck, SOON).assert_failed("sizes.inc, line 2: DXV: there are 17 values, but 18 are needed");
    fs::write(folder.path().join("model/sizes.inc"), "INCLUDE\n sizes.inc /").unwrap();
    run_file(&deck, SOON).assert_failed("includes itself");
}

#[test]
fn a_file_that_was_not_offered_is_not_read() {
    let case = Case::parse(CASE.as_bytes(), &["deck.file=deck"]).unwrap();
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("deck"), edited("ANTICLINE", &[])).unwrap();
    let faults = case.check(&[("deck".to_owned(), folder.path().join("deck"))].into_iter().collect()).unwrap_err();
    assert!(
        faults[0].message.contains("deck, line 25: INCLUDE: ")
            && faults[0].message.contains("is not among the case's files"),
        "{faults:?}"
    );
}

#[test]
fn the_two_systems_of_units_agree() {
    // The bar in feet, psi, pounds and barrels.
    let field = [
        ("METRIC", "FIELD"),
        ("DX 0.5", "DX 1.640419948"),
        ("DY 5", "DY 16.40419948"),
        ("DZ 5", "DZ 16.40419948"),
        ("400*100", "400*1450.377377"),
        ("5* 100", "5* 1450.377377"),
        ("RATE 1 ", "RATE 6.28981077 "),
        ("2* 0.1", "2* 0.3280839895"),
        ("2* 0.1", "2* 0.3280839895"),
    ];
    let (metric, field) = (run_file(own_deck("BUCKLEY"), SOON), run_text(edited("BUCKLEY", &field), SOON));
    assert_near(field.get("pore_volume"), 6.28981077 * metric.get("pore_volume"), 1e-8);
    assert_near(curves(&field)["WBHP:IN"][2], 14.50377377 * curves(&metric)["WBHP:IN"][2], 1e-4);
}

#[test]
fn reports_get_one_warning_and_asked_vectors_get_columns() {
    let asked = "SUMMARY\nRUNSUM\nFLPR\nWWCT\n 'P?' NOBODY /\nGOPR\n/\nCOFR\n P1 /\n/\nBOSAT\n 1 1 1 /\n 1 1 4 /\n/\n";
    let edits =
        [("SUMMARY\n", asked), ("GRID\n", "UNIFOUT\nGRID\nINIT\n"), ("WELSPECS", "RPTRST\n BASIC=2 /\nWELSPECS")];
    let solved = run_text(edited("LAYERS", &edits).replace("P3", "'=P,3'"), SOON).converged();
    let unreported = "UNIFOUT, INIT, RUNSUM, GOPR, COFR, BOSAT:1_1_4 (inactive), RPTRST, WWCT:NOBODY (no such well).";
    assert!(
        matches!(&solved.outcome.warnings[..], [only] if only.ends_with(unreported)),
        "{:?}",
        solved.outcome.warnings
    );
    let header = solved.table("summary.csv").0;
    assert!(header.contains(",\"WBHP:=P,3\",") && header.contains(",FLPR,WWCT:P1,WWCT:P2,BOSAT:1_1_1,"), "{header}");
}

#[test]
fn a_faulty_deck_is_refused_with_its_line_and_the_cause() {
    let sands = [
        ("FIELD", "FIELD\nVAPOIL", "VAPOIL is not supported, and could change the answer."),
        ("PROPS", "MULTREGT\n 1 2 0 /\n/\nPROPS\nSCALECRS\n YES /", "the same holds for SCALECRS."),
        ("DXV", "PERMXX\nDXV", "did you mean `PERMX`?"),
        ("WPIMULT", "MULTX\n 1512*1 /\nWPIMULT", "MULTX is supported in GRID, but not in SCHEDULE"),
        ("FIELD", "FIELD\nMETRIC", "not both"),
        ("18 12 7", "18000 12000 7", "limited to 100000000 cells"),
        ("216*6000", "99999999999999999999*6000", "more than the 1512 values"),
        ("24*0.05 /", "23*0.05 /", "23 values, but the box has 24 cells"),
        ("12*150 /", "12*150", "`DZV` is not a number; is a `/` missing"),
        ("PERMY 0.5", "PERMY 0,5", "write decimals with a point"),
        ("PERMY 0.5", "PERMY -0.5", "PERMY is -75 in cell (1, 1, 1), but must be at least 0"),
        ("PORO   0.22", "PORO   22", "PORO is 22 in cell (1, 1, 1), but must be from 0 to 1"),
        ("PERMX  150 /", "PERMX  150 1 17 /", "PERMX has no value in cell (18, 1, 1)"),
        ("1 18 5 7 2 2", "1 19 5 7 2 2", "item 4: expected a whole number from 1 to 18, found 19"),
        ("0.45 0.08", "0.25 0.08", "Sw = 0.25 is not greater than in the row before"),
        ("0.60 0.21", "0.60 0.02", "krw = 0.02 is less than in the row before"),
        (" 2800 4e-6 /", "", "ROCK, item"),
        ("PVTNUM 2", "PVTNUM 3", "from 1 to the 2 of TABDIMS"),
        ("EQLNUM 2", "EQLNUM 1", "differ in PVTNUM"),
        ("6000 2750", "9000 100", "this gives a pressure of -"),
        ("P2 2* 5 6", "P9 2* 5 6", "there is no well `P9`"),
        ("0.6 1* -1", "0.6 1* -9", "too wide for cell (1, 6, 5)"),
        ("ORAT 900", "GRUP 900", "`GRUP` is not supported; expected ORAT"),
        ("ORAT 900", "GRAT 900", "the control GRAT needs its rate"),
        ("3* 1500 /", "3* 1500 200 1 /", "a tubing-head pressure is not supported"),
        ("I1 WATER", "I1 GAS", "RUNSPEC has no gas"),
        ("I1 WATER", "'I1 WATER", "a quote is not closed"),
        ("WPIMULT", "RPTSCHED\n WELLS\nWPIMULT", "is a `/` missing before WPIMULT?"),
        ("WPIMULT", "DATES\n 1 JAN 2031 /\n/\nWPIMULT", "day -14, which is not after day 720"),
        ("15 JAN", "30 FEB", "no such day"),
        ("50*30 /\nEND", "50*30", "the file ends before its data do"),
        ("SOLUTION", "GRID", "cannot follow REGIONS"),
    ];
    let dome = [
        ("DISGAS", "", "it needs DISGAS"),
        ("\n         420   1.548   0.56 /", " /", "a row of undersaturated oil"),
        ("2022 0 1 1*", "2020 0 0 1*", "the datum must be at the gas-oil contact"),
        ("SGFN", "SGOF\n 0 0 1 0 1 1 0 0 /\n /\nSGFN", "cannot be mixed"),
        ("EAST 0.3", "WEST 0.3", "has not given a fault `WEST`"),
        ("PINCH", "DX\n 900*1 /\nPINCH", "give either DX, DY, DZ and TOPS, or COORD and ZCORN"),
    ];
    for (name, (old, new, words)) in
        sands.map(|row| ("LAYERS", row)).into_iter().chain(dome.map(|row| ("ANTICLINE", row)))
    {
        let fault = check(&edited(name, &[(old, new)])).expect_err(new);
        assert!(fault.message.contains(words) && fault.line.is_some() && fault.file.is_some(), "{words}: {fault}");
    }
    let text = edited("LAYERS", &[("0.45 0.08", "0.45 O.08")]);
    assert_eq!(
        check(&text).unwrap_err().line,
        text.lines().position(|line| line.contains("O.08")).map(|line| line as u64 + 1)
    );
    assert!(check("1,2,3\n4,5,6").unwrap_err().message.contains("not an Eclipse deck"));
}

#[test]
fn the_manual_lists_every_keyword() {
    let read = |path: &str| fs::read_to_string(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let (source, manual) = (read("src/models/reservoir/deck/keywords.rs"), read("../docs/decks.md"));
    let words: Vec<&str> =
        source.split('"').skip(1).step_by(2).flat_map(str::split_whitespace).filter(|&word| word != "\\").collect();
    let missing: Vec<_> = words.iter().filter(|word| !manual.contains(&format!("`{word}`"))).collect();
    assert!(words.len() > 100 && missing.is_empty(), "{missing:?}");
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn a_damaged_deck_is_read_or_refused_with_a_line(is_dome: bool, place in 0.0..1.0f64, choice in 0..10usize) {
        let text = edited(if is_dome { "ANTICLINE" } else { "LAYERS" }, &[]);
        let mut words: Vec<&str> = text.split(' ').collect();
        let place = (place * words.len() as f64) as usize;
        words[place] = ["", "/", "0", "-1", "1*", "1e300", "2*7", "\nEND\n", "é'", "1e-300"][choice];
        prop_assert!(check(&words.join(" ")).err().is_none_or(|fault| fault.line.is_some()));
    }
}
