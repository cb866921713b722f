//! The named quantities of each boundary of a flow.

use super::conditions::Kind;
use super::domain::Domain;
use super::measure::Measures;
use crate::base::point;

pub(crate) const OF_BOUNDARY: [&str; 7] =
    ["flow_rate", "pressure", "shear", "peak_shear", "force_x", "force_y", "force_z"];

/// The places in `OF_BOUNDARY` that mean something on these facets.
fn shown(domain: &Domain, facets: &[usize]) -> impl Iterator<Item = usize> {
    let is_wall = matches!(domain.kind_of(facets[0]), Kind::Wall(_) | Kind::Interface);
    let passes = !is_wall && !matches!(domain.kind_of(facets[0]), Kind::Slip);
    (0..4 + domain.space.dimension)
        .filter(move |&place| [passes, true, is_wall, is_wall].get(place).is_none_or(|&shown| shown))
}

pub(crate) fn names(domain: &Domain) -> impl Iterator<Item = String> {
    domain
        .reported
        .iter()
        .flat_map(|(key, facets)| shown(domain, facets).map(move |place| format!("{key}.{}", OF_BOUNDARY[place])))
}

/// In the order of [`names`].
pub(crate) fn values(domain: &Domain, measures: &Measures) -> impl Iterator<Item = f64> {
    domain.reported.iter().flat_map(|(_, facets)| {
        let (sums, rho) = (measures.over(facets), domain.fluid.density);
        let [x, y, z] = point::times(rho, sums.force);
        let all =
            [sums.flow, rho * sums.pressure / sums.area, rho * sums.shear / sums.area, rho * sums.peak_shear, x, y, z];
        shown(domain, facets).map(move |place| all[place])
    })
}
