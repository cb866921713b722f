//! The observed order of a quantity f, and its limit as the spacing h goes to zero (Richardson 1911).
//!
//! ```text
//! f(h) = f₀ + C h^p        (f₃ - f₂) / (f₂ - f₁) = (h₃^p - h₂^p) / (h₂^p - h₁^p)
//!                          f₀ = f₁ - (f₂ - f₁) / ((h₂/h₁)^p - 1)
//! ```
//! h₁ < h₂ < h₃ are the three finest spacings, in any ratios. An error has f₀ = 0, so two are enough.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use solver_core::StopReason;
use utoipa::ToSchema;

use super::Row;

/// These describe a run, not its solution. So do counts, and names that end in `_seconds`.
const OF_THE_RUN: [&str; 6] =
    ["time", "courant_max", "max_divergence", "relative_residual", "steady_residual", "operator_complexity"];
/// A change below this share of a value says nothing about the spacing.
const ROUNDING: f64 = 1e-12;
/// Outside these orders, no one term rules yet. A quantity that grows like log h would pass for one below.
const ORDERS: (f64, f64) = (0.4, 12.0);

/// How one quantity changes as the grid or the step is refined.
#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Convergence {
    pub quantity: String,
    /// The swept key that refines.
    pub key: String,
    /// The values of the other swept keys.
    #[schema(value_type = Object)]
    pub fixed: Map<String, Value>,
    /// The observed order, from the three finest runs or, for an error, the two finest.
    pub order: Option<f64>,
    /// The limit of infinite refinement. An error has none, since it is 0.
    pub extrapolated: Option<f64>,
    /// The value in the finest run.
    pub finest: f64,
    /// Why there is no order.
    pub note: Option<String>,
}

pub(super) fn along(key: &str, rows: &[Row], quantities: &[String]) -> Vec<Convergence> {
    let mut groups: Vec<(Map<String, Value>, Vec<&Row>)> = Vec::new();
    // A coarse grid is expected to miss a reference value.
    let is_solved = |row: &&Row| {
        row.stop_reason.is_some_and(|reason| reason.is_success() || reason == StopReason::ExpectationMissed)
    };
    for row in rows.iter().filter(|row| spacing(key, row, rows).is_some()).filter(is_solved) {
        let mut fixed = row.parameters.clone();
        fixed.shift_remove(key);
        match groups.iter_mut().find(|group| group.0 == fixed) {
            Some(group) => group.1.push(row),
            None => groups.push((fixed, vec![row])),
        }
    }
    let of_solution =
        quantities.iter().filter(|name| !name.ends_with("_seconds") && !OF_THE_RUN.contains(&name.as_str()));
    let judge = |(fixed, group): &(Map<String, Value>, Vec<&Row>), quantity: &String| {
        let point = |row: &&Row| {
            Some((spacing(key, row, rows)?, row.summary.get(quantity).filter(|value| value.is_f64())?.as_f64()?))
        };
        let mut points: Vec<(f64, f64)> = group.iter().filter_map(point).collect();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        points.dedup_by_key(|point| point.0);
        let fit = if quantity.split(['_', '.']).any(|word| word == "error") {
            fit_error(&points)?
        } else {
            fit_limit(&points)?
        };
        let (order, extrapolated) = fit.map_or((None, None), |(order, limit)| (Some(order), limit));
        let note = fit.err().map(str::to_owned);
        Some(Convergence {
            quantity: quantity.clone(),
            key: key.to_owned(),
            fixed: fixed.clone(),
            order,
            extrapolated,
            finest: points[0].1,
            note,
        })
    };
    groups.iter().flat_map(|group| of_solution.clone().filter_map(move |quantity| judge(group, quantity))).collect()
}

/// Up to a constant factor. For a list of cells, it is the geometric mean over the axes that are refined.
fn spacing(key: &str, row: &Row, rows: &[Row]) -> Option<f64> {
    let value = row.parameters.get(key)?;
    match value {
        _ if key == "time.step" => value.as_f64(),
        _ if !key.starts_with("grid.cells") => None,
        Value::Array(cells) => {
            let is_refined = |&(axis, count): &(usize, &Value)| {
                rows.iter().any(|other| other.parameters.get(key).is_some_and(|cells| cells[axis] != *count))
            };
            let counts: Vec<f64> =
                cells.iter().enumerate().filter(is_refined).filter_map(|(_, count)| count.as_f64()).collect();
            (!counts.is_empty()).then(|| counts.iter().product::<f64>().powf(-1.0 / counts.len() as f64))
        }
        _ => value.as_f64().map(f64::recip),
    }
}

/// The order and the limit, or why there are none. It is `None` with too few points.
type Fit = Option<Result<(f64, Option<f64>), &'static str>>;

fn fit_error(points: &[(f64, f64)]) -> Fit {
    let [(h1, e1), (h2, e2)] = *points.first_chunk()?;
    Some(if 0.0 < e1 && e1 < e2 { Ok(((e2 / e1).log(h2 / h1), None)) } else { Err("It does not fall.") })
}

fn fit_limit(points: &[(f64, f64)]) -> Fit {
    let [(h1, f1), (h2, f2), (h3, f3)] = *points.first_chunk()?;
    let observed = (f3 - f2) / (f2 - f1);
    let ratio = |p: f64| ((h3 / h2).powf(p) - 1.0) / (1.0 - (h1 / h2).powf(p));
    let (mut low, mut high) = ORDERS;
    Some(if (f2 - f1).abs() <= ROUNDING * f1.abs() {
        Err("It does not change.")
    } else if observed < 0.0 {
        Err("It rises and falls.")
    } else if !(ratio(low)..=ratio(high)).contains(&observed) {
        Err("Its changes do not shrink like a power of the spacing.")
    } else {
        // The ratio grows with the order.
        for _ in 0..60 {
            let middle = 0.5 * (low + high);
            *(if ratio(middle) < observed { &mut low } else { &mut high }) = middle;
        }
        Ok((low, Some(f1 - (f2 - f1) / ((h2 / h1).powf(low) - 1.0))))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_power_law_is_recovered_on_grids_in_any_ratios() {
        let (order, limit) =
            fit_limit(&[0.01, 0.013, 0.05, 9.0].map(|h: f64| (h, 3.0 - 7.0 * h.powf(1.5)))).unwrap().unwrap();
        assert!((order - 1.5).abs() < 1e-9 && (limit.unwrap() - 3.0).abs() < 1e-10, "{order} {limit:?}");
        assert!((fit_error(&[(1.0, 0.5), (3.0, 4.5)]).unwrap().unwrap().0 - 2.0).abs() < 1e-12);
    }

    #[test]
    fn no_order_is_made_up() {
        for values in [[1.0, 1.0, 1.0], [1.0, 1.1, 0.9], [1.0, 2.0, 2.5], [0.0, 0.0, 1.0]] {
            assert!(fit_limit(&[(1.0, values[0]), (2.0, values[1]), (4.0, values[2])]).unwrap().is_err(), "{values:?}");
        }
        assert!(
            fit_limit(&[(1.0, 1.0), (2.0, 2.0)]).is_none() && fit_error(&[(1.0, 2.0), (2.0, 1.0)]).unwrap().is_err()
        );
    }
}
