//! The index of a well that passes through the middle of a box-shaped cell (Peaceman 1983).
//!
//! ```text
//! q = index (p_well - p_cell) / μ,   index = 2π √(k₁ k₂) h / (ln(r₀ / r_w) + skin)
//! r₀ = 0.28 √(a d₁² + d₂² / a) / (√a + 1 / √a),   a = √(k₂ / k₁)
//! ```
//! k₁, k₂ and d₁, d₂ are the cell's permeabilities and sizes across the well, and h is the well's length in it.

/// The radius r₀ at which radial flow has the cell's pressure.
pub(crate) fn equivalent_radius([k1, k2]: [f64; 2], [d1, d2]: [f64; 2]) -> f64 {
    let a = (k2 / k1).sqrt();
    0.28 * (a * d1 * d1 + d2 * d2 / a).sqrt() / (a.sqrt() + a.sqrt().recip())
}

/// The index from √(k₁ k₂) h. There is none if the well, with its skin, is wider than r₀.
pub(crate) fn well_index(permeability_length: f64, equivalent_radius: f64, well_radius: f64, skin: f64) -> Option<f64> {
    let resistance = (equivalent_radius / well_radius).ln() + skin;
    (resistance > 0.0).then(|| std::f64::consts::TAU * permeability_length / resistance)
}
