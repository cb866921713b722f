//! Sizes, durations and numbers as people write them.

use std::time::Duration;

use super::diagnostic::excerpt;

const KIB: f64 = 1024.0;

/// Reads a size such as `4 GiB`, `500MB` or `2g`. A bare letter means the binary unit.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let scale = |unit: &str| {
        let power = |prefix: &str| ["k", "m", "g", "t"].iter().position(|p| *p == prefix).map(|p| p as i32 + 1);
        match (unit.strip_suffix("ib"), unit.strip_suffix('b')) {
            (_, Some("")) => Some(1.0),
            (Some(prefix), _) => power(prefix).map(|p| KIB.powi(p)),
            (None, Some(prefix)) => power(prefix).map(|p| 1000f64.powi(p)),
            (None, None) => power(unit).map(|p| KIB.powi(p)),
        }
    };
    let bytes = quantity(text, scale).filter(|bytes| (1.0..1e18).contains(bytes));
    bytes
        .map(|bytes| bytes as u64)
        .ok_or_else(|| format!("`{}` is not a size; write it like \"4 GiB\" or \"500 MB\"", excerpt(text)))
}

/// Reads a duration such as `30 min`, `1.5h` or `90 s`.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let scale = |unit: &str| match unit {
        "ms" => Some(1e-3),
        "s" | "sec" | "second" | "seconds" => Some(1.0),
        "m" | "min" | "minute" | "minutes" => Some(60.0),
        "h" | "hour" | "hours" => Some(3600.0),
        "d" | "day" | "days" => Some(86_400.0),
        _ => None,
    };
    let seconds = quantity(text, scale).filter(|seconds| *seconds > 0.0 && *seconds < 1e10);
    seconds
        .map(Duration::from_secs_f64)
        .ok_or_else(|| format!("`{}` is not a duration; write it like \"90 s\", \"30 min\" or \"2 h\"", excerpt(text)))
}

fn quantity(text: &str, scale: impl Fn(&str) -> Option<f64>) -> Option<f64> {
    let text = text.trim().to_lowercase();
    let number = text.trim_end_matches(char::is_alphabetic);
    Some(number.trim().parse::<f64>().ok()? * scale(&text[number.len()..])?)
}

/// A size in binary units, to about three digits.
pub fn format_bytes(bytes: u64) -> String {
    let power = (bytes.max(1).ilog2() / 10).min(5);
    let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power as usize];
    let value = bytes as f64 / KIB.powi(power as i32);
    let rounded = if value < 100.0 { (value * 10.0).round() / 10.0 } else { value.round() };
    format!("{rounded} {unit}")
}

/// A number to seven digits.
pub(crate) fn format_number(value: f64) -> String {
    format_rounded(value, 7)
}

/// A number without trailing zeros, with an exponent if it is very large or small.
pub(crate) fn format_rounded(value: f64, digits: usize) -> String {
    let rounded = format!("{value:.*e}", digits - 1).parse().unwrap_or(value) + 0.0;
    if rounded == 0.0 || (1e-3..1e7).contains(&rounded.abs()) { format!("{rounded}") } else { format!("{rounded:e}") }
}

/// `1 iteration`, `2 iterations`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes() {
        assert_eq!(parse_bytes("4 GiB"), Ok(4 << 30));
        assert_eq!(parse_bytes("500MB"), Ok(500_000_000));
        assert_eq!(parse_bytes(" 1.5g "), Ok(3 << 29));
        assert_eq!(parse_bytes("12 B"), Ok(12));
        for bad in ["4", "GiB", "-1 GB", "4 GiBs", "1e30 TB", "nan b", ""] {
            assert!(parse_bytes(bad).is_err(), "{bad}");
        }
        assert_eq!([0, 1536, 4 << 30].map(format_bytes), ["0 B", "1.5 KiB", "4 GiB"]);
    }

    #[test]
    fn durations() {
        assert_eq!(parse_duration("30 min"), Ok(Duration::from_secs(1800)));
        assert_eq!(parse_duration("1.5H"), Ok(Duration::from_secs(5400)));
        for bad in ["30", "0 s", "1e300 d", "soon"] {
            assert!(parse_duration(bad).is_err(), "{bad}");
        }
    }
}
