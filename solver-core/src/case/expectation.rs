//! The key `expect`: bounds on the summary, compared after the run.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::base::diagnostic::{Diagnostic, excerpt, suggest};
use crate::base::outcome::Verdict;
use crate::base::units::format_number;

/// Bounds on one quantity of the summary: `value` with `relative` or `absolute`, or `min` and `max`.
#[derive(Serialize, Deserialize, ToSchema)]
pub(super) struct Expectation {
    /// A name in the summary.
    quantity: String,
    /// The reference value.
    value: Option<f64>,
    /// The allowed distance from `value`, as a share of it.
    #[schema(minimum = 0.0)]
    relative: Option<f64>,
    /// The allowed distance from `value`. With `relative` as well, the wider of the two holds.
    #[schema(minimum = 0.0)]
    absolute: Option<f64>,
    /// The smallest allowed value.
    min: Option<f64>,
    /// The largest allowed value.
    max: Option<f64>,
    /// Where the reference comes from.
    source: Option<String>,
}

impl Expectation {
    pub fn validate(&self, path: &str, quantities: &[&str], faults: &mut Vec<Diagnostic>) {
        if !quantities.contains(&self.quantity.as_str()) {
            let hint = suggest(&self.quantity, quantities.iter().copied());
            let message = format!("the summary of this case has no `{}`; {hint}", excerpt(&self.quantity));
            faults.push(Diagnostic::new(format!("{path}.quantity"), message));
        }
        let (has_distance, has_bound) = (self.relative.or(self.absolute).is_some(), self.min.or(self.max).is_some());
        let fault = match (self.value, self.min.zip(self.max)) {
            (None, _) if has_distance => "`relative` and `absolute` need a `value`",
            _ if !has_distance && !has_bound => "give `value` with `relative` or `absolute`, or give `min` or `max`",
            (_, Some((min, max))) if min > max => "`min` is greater than `max`",
            _ => return,
        };
        faults.push(Diagnostic::new(path, fault));
    }

    pub fn judge(&self, summary: &Map<String, Value>) -> Verdict {
        let measured = summary.get(&self.quantity).and_then(Value::as_f64);
        let reference = self.value.unwrap_or(0.0);
        let distance =
            self.relative.map(|share| share * reference.abs()).into_iter().chain(self.absolute).reduce(f64::max);
        let holds = |measured: f64| {
            distance.is_none_or(|distance| (measured - reference).abs() <= distance)
                && self.min.is_none_or(|min| measured >= min)
                && self.max.is_none_or(|max| measured <= max)
        };
        let bounds = [
            ("value", self.value),
            ("relative", self.relative),
            ("absolute", self.absolute),
            ("min", self.min),
            ("max", self.max),
        ];
        Verdict {
            quantity: self.quantity.clone(),
            measured,
            passed: measured.is_some_and(holds),
            expected: self.describe(),
            source: self.source.clone(),
            bounds: bounds.into_iter().filter_map(|(key, bound)| Some((key.to_owned(), bound?))).collect(),
        }
    }

    fn describe(&self) -> String {
        let relative = self.relative.map(|share| format!("{} %", format_number(100.0 * share)));
        let distances: Vec<String> = relative.into_iter().chain(self.absolute.map(format_number)).collect();
        let near = self.value.map(|value| match distances.is_empty() {
            true => format!("near {}", format_number(value)),
            false => format!("{} ± {}", format_number(value), distances.join(" or ")),
        });
        let min = self.min.map(|min| format!("at least {}", format_number(min)));
        let max = self.max.map(|max| format!("at most {}", format_number(max)));
        [near, min, max].into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}

/// A sentence for each missed expectation, if there is one.
pub(super) fn misses(verdicts: &[Verdict]) -> Option<String> {
    let sentence = |verdict: &Verdict| {
        let measured = verdict.measured.map_or("missing from the summary".to_owned(), format_number);
        format!("{} is {measured}, but {} was expected.", verdict.quantity, verdict.expected)
    };
    let sentences: Vec<String> = verdicts.iter().filter(|verdict| !verdict.passed).map(sentence).collect();
    (!sentences.is_empty()).then(|| sentences.join(" "))
}
