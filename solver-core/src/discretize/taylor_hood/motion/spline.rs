//! The periodic cubic spline through equally spaced frames (Unser 1999).
//!
//! ```text
//! x(t) = Σ_j B(n t - j) c_j,    c_j = Σ_k g_{j-k} x_k,    g_m = √3 (z^m + z^(n-m)) / (1 - z^n),    z = √3 - 2
//! ```

/// The weight of each of `count` frames, at a time in periods.
pub(super) fn weights(count: usize, periods: f64) -> Vec<f64> {
    let (place, z) = (periods.rem_euclid(1.0) * count as f64, 3f64.sqrt() - 2.0);
    let (interval, s) = (place as usize, place.fract());
    let middle = |s: f64| 2.0 / 3.0 - s * s * (1.0 - 0.5 * s);
    let pieces = [(1.0 - s).powi(3) / 6.0, middle(s), middle(1.0 - s), s.powi(3) / 6.0];
    let filter =
        |m: usize| 3f64.sqrt() * (z.powi(m as i32) + z.powi((count - m) as i32)) / (1.0 - z.powi(count as i32));
    let of_frame =
        |k: usize| (0..4).map(|piece| pieces[piece] * filter((interval + piece + 2 * count - 1 - k) % count)).sum();
    (0..count).map(of_frame).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_passes_through_the_frames_and_is_of_fourth_order() {
        let wave = |periods: f64| 3.0 + (std::f64::consts::TAU * periods + 0.4).sin();
        let error = |count: usize, periods: f64| {
            let frames = (0..count).map(|k| wave(k as f64 / count as f64));
            (weights(count, periods).iter().zip(frames).map(|(weight, x)| weight * x).sum::<f64>() - wave(periods))
                .abs()
        };
        assert!([0.0, 0.2, 0.8, 3.4, -0.2].iter().all(|&periods| error(5, periods) < 1e-13));
        let worst = |count: usize| (0..997).map(|k| error(count, f64::from(k) / 997.0)).fold(0.0, f64::max);
        assert!((15.5..18.0).contains(&(worst(16) / worst(32))));
    }
}
