use std::fs::{self, File};

use proptest::prelude::*;
use solver_core::linalg::CsrMatrix;
use solver_core::matrix_market::{read, write_vector};

use crate::outside_data::outside_data;
use crate::support::{dense, norm, read_matrix, seeded};

const GENERAL: &str = "%%MatrixMarket matrix coordinate real general\n";

#[test]
fn public_matrices_have_their_published_norms() {
    let Some(folder) = outside_data("matrices") else { return };
    let index = fs::read_to_string(folder.join("index.csv")).unwrap();
    let rows: Vec<Vec<&str>> = index.lines().skip(1).map(|line| line.split(',').collect()).collect();
    assert!(rows.len() >= 29);
    for row in rows {
        let matrix = read_matrix(&folder.join(row[0]));
        assert_eq!(
            (matrix.rows(), matrix.entries().count()),
            (row[1].parse().unwrap(), row[2].parse().unwrap()),
            "{}",
            row[0]
        );
        let mut row_sums = vec![0.0; matrix.rows()];
        matrix.multiply(&vec![1.0; matrix.rows()], &mut row_sums);
        let (frobenius, of_ones): (f64, f64) = (row[8].parse().unwrap(), row[9].parse().unwrap());
        assert!((norm(matrix.entries().map(|entry| entry.2)) / frobenius - 1.0).abs() < 1e-10, "{}", row[0]);
        // Row sums cancel, so their rounding errors are relative to the entries.
        assert!((norm(row_sums) - of_ones).abs() < 1e-10 * of_ones + 1e-16 * frobenius, "{}", row[0]);
    }
}

/// The folder's README lists each file with what a reader should do, and SciPy's shape, count and sum.
#[test]
fn edge_case_files_give_what_their_readme_says() {
    let Some(folder) = outside_data("matrices/formats") else { return };
    let readme = fs::read_to_string(folder.join("README.md")).unwrap();
    let rows: Vec<Vec<&str>> = readme
        .lines()
        .filter(|line| line.starts_with("| `"))
        .map(|line| line.split('|').map(str::trim).collect())
        .collect();
    assert!(rows.len() >= 46);
    for row in rows {
        let (name, expected, scipy) = (row[1].trim_matches('`'), row[4], row[5]);
        let result = read(File::open(folder.join(name)).unwrap());
        if expected == "refuse" || expected.starts_with("clear refusal") {
            assert!(result.expect_err(name).line.is_some(), "{name}");
            continue;
        }
        let matrix = dense(&result.unwrap_or_else(|fault| panic!("{name}: {fault}")));
        let twin = match expected {
            "same as nist_ex1" => "nist_ex1.mtx".to_owned(),
            "same as its `_general` twin" => name.replace(".mtx", "_general.mtx"),
            _ if name.contains("d_exponent") => name.replace("d_exponent", "e_exponent"),
            _ if name.starts_with("vector") => {
                assert_eq!(matrix.concat(), [101.0, 202.0, 0.0, 404.0], "{name}");
                continue;
            }
            _ => {
                let nonzeros = matrix.concat().iter().filter(|&&a| a != 0.0).count();
                let (counts, sum) = scipy.rsplit_once(", ").unwrap();
                let sum: f64 = sum.parse().unwrap();
                assert_eq!(format!("{}x{}, {nonzeros}", matrix.len(), matrix[0].len()), counts, "{name}");
                assert!((matrix.concat().iter().sum::<f64>() - sum).abs() <= 1e-9 * sum.abs(), "{name}");
                continue;
            }
        };
        assert_eq!(matrix, dense(&read_matrix(&folder.join(twin))), "{name}");
    }
}

#[test]
fn files_as_people_save_them_give_the_same_matrix() {
    let clean = format!("{GENERAL}% Größe\n2 2 3\n1 1 4\n2 1 -1.5\n2 2 1e-3\n");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    for saved in [
        format!("\u{feff}{clean}").into_bytes(),
        clean.replace('\n', "\r\n").into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        clean.replace('\n', "  \n\n").replace(' ', "\t").into_bytes(),
        clean.to_uppercase().into_bytes(),
        format!("Stiffness matrix\n\n{}", clean.trim_end()).into_bytes(),
        clean.replace("2 1 -1.5", "2.0e+00 1.0e+00 -0.15D+01").into_bytes(),
        clean.chars().map(|latin1| latin1 as u8).collect(),
        utf16(&format!("\u{feff}{clean}"), u16::to_le_bytes),
        utf16(&clean, u16::to_be_bytes),
    ] {
        assert_eq!(
            dense(&read(&saved[..]).unwrap()),
            [[4.0, 0.0], [-1.5, 1e-3]],
            "{}",
            String::from_utf8_lossy(&saved)
        );
    }
}

#[test]
fn what_could_change_the_matrix_unnoticed_is_refused_with_its_line() {
    let (symmetric, skew) = (GENERAL.replace("general", "symmetric"), GENERAL.replace("general", "skew-symmetric"));
    for (banner, rest, line, cause) in [
        (GENERAL, "2 2 2\n1 1 1\n\n2 2 NaN\n", 5, "not a finite number"),
        (GENERAL, "1 1 1\n1 1 -inf\n", 3, "not a finite number"),
        (GENERAL, "1 1 1\n1 1 1e999\n", 3, "not a finite number"),
        (GENERAL, "1 1 1\n1 1 1,5\n", 3, "decimals with a point"),
        (GENERAL, "1 1 1\n1 1 1.0 2.0\n", 3, "expected `row column value`"),
        (GENERAL, "1 1 1\n1 1 1.5-03\n", 3, "expected `row column value`"),
        (GENERAL, "2 2 1\n1.5 1 1\n", 3, "expected `row column value`"),
        (GENERAL, "2 2 1\n1 18446744073709551617 1\n", 3, "column index"),
        (GENERAL, "2 2 1000000000000\n", 2, "past the limit"),
        (GENERAL, "2 2 4000000000\n1 1 1\n", 3, "ends after 1 of"),
        (&symmetric, "2 2 2\n2 1 1\n1 2 1\n", 4, "lists one triangle"),
        (&skew, "2 2 1\n1 1 1\n", 3, "zero diagonal"),
    ] {
        let fault = read(format!("{banner}{rest}").as_bytes()).unwrap_err();
        assert!(fault.line == Some(line) && fault.message.contains(cause), "{rest:?}: {fault}");
    }
    let overflow = read(format!("{GENERAL}2 2 2\n2 1 1e308\n2 1 1e308\n").as_bytes()).unwrap_err();
    assert!(overflow.message.contains("row 2, column 1"), "{overflow}");
}

#[test]
fn a_file_of_many_pieces_keeps_its_entries_and_line_numbers() {
    let size = 300_000;
    let entries: String = (0..size).map(|k| k * 7919 % size + 1).map(|i| format!("{i} {i} {i}.5\r\n")).collect();
    let matrix = read(format!("{GENERAL}{size} {size} {size}\r\n{entries}").as_bytes()).unwrap();
    assert!(matrix.entries().eq((0..size).map(|i| (i, i, i as f64 + 1.5))));

    let with_nan = format!("{GENERAL}{size} {size} {}\r\n{entries}1 1 nan\r\n", size + 1);
    assert_eq!(read(with_nan.as_bytes()).unwrap_err().line, Some(size as u64 + 3));
    let too_long = format!("{GENERAL}{size} {size} 250000\r\n{entries}");
    assert_eq!(read(too_long.as_bytes()).unwrap_err().line, Some(250_003));
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_written_vector_reads_back_exactly(bits in prop::collection::vec(any::<u64>(), 1..40)) {
        let values: Vec<f64> = bits.into_iter().map(f64::from_bits).map(|x| if x.is_finite() { x } else { 0.0 }).collect();
        let mut text = Vec::new();
        write_vector(&mut text, &values).unwrap();
        prop_assert_eq!(dense(&read(&text[..]).unwrap()).concat(), values);
    }

    #[test]
    fn entries_in_any_order_are_summed(entries in prop::collection::vec((0..5usize, 0..4usize, -9..9i32), 0..40)) {
        let entries: Vec<_> = entries.into_iter().map(|(i, j, a)| (i, j, f64::from(a))).collect();
        let mut expected = vec![vec![0.0; 4]; 5];
        entries.iter().for_each(|&(i, j, a)| expected[i][j] += a);
        prop_assert_eq!(dense(&CsrMatrix::from_entries(5, 4, &entries).unwrap()), expected);
    }

    #[test]
    fn a_damaged_file_never_panics(edits in prop::collection::vec((0..75usize, prop::sample::select(&b"0129 \n\r%-.eD\xff\0"[..])), 1..5)) {
        let mut text = b"%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n1 1 4\n2 1 -1\n3 3 2.5\n".to_vec();
        edits.into_iter().for_each(|(at, byte)| text[at] = byte);
        match read(&text[..]) {
            Ok(matrix) => prop_assert!(matrix.entries().all(|(i, j, a)| i < matrix.rows() && j < matrix.columns() && a.is_finite())),
            Err(fault) => prop_assert!(fault.line.is_some(), "{}", fault),
        }
    }
}
