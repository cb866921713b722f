//! A fluid on its mesh: which facets have which condition, and which are reported under which name.

use super::conditions::{Condition, Kind};
use super::profile::InflowProfile;
use super::settings::Fluid;
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::discretize::taylor_hood::groups::{Groups, key_of};
use crate::discretize::taylor_hood::space::Space;

/// Boundaries that the case does not name are reported only up to this many.
pub(crate) const MOST_REPORTED: usize = 24;
/// What the faces on a solid are reported as.
pub(crate) const INTERFACE: &str = "interface";

pub(crate) struct Domain {
    pub fluid: Fluid,
    pub space: Space,
    /// The facets of each condition, and the condition of each facet.
    pub patches: Vec<Vec<usize>>,
    pub condition_of: Vec<usize>,
    /// For each condition that gives a flow rate.
    pub profiles: Vec<Option<InflowProfile>>,
    /// The facets along which the mesh slides, rising.
    pub sliding: Vec<usize>,
    /// The boundaries in the results, each with its key and its facets.
    pub reported: Vec<(String, Vec<usize>)>,
    /// Says what became a wall without being named.
    pub note: Option<String>,
}

impl Domain {
    /// `interface` holds the facets that lie on a solid.
    pub fn new(mut fluid: Fluid, space: Space, groups: &Groups, interface: &[usize]) -> Result<Self, Diagnostic> {
        let (named, mut reported) = (fluid.conditions.len(), Vec::new());
        let plain = |name: &str, kind| Condition { name: name.to_owned(), kind, open: None, backflow: None };
        fluid.conditions.extend((!interface.is_empty()).then(|| plain(INTERFACE, Kind::Interface)));
        let unnamed = fluid.conditions.len();
        fluid.conditions.push(plain("", Kind::Wall(None)));
        let mut condition_of = vec![unnamed; space.facets.len()];
        interface.iter().for_each(|&facet| condition_of[facet] = named);
        reported.extend((!interface.is_empty()).then(|| (INTERFACE.to_owned(), interface.to_vec())));

        for (number, Condition { name, .. }) in fluid.conditions[..named].iter().enumerate() {
            let (path, key) = (format!("boundary.{name}"), key_of(name));
            let facets = groups.lookup(&path, name)?;
            let mut others = facets.iter().map(|&facet| std::mem::replace(&mut condition_of[facet], number));
            let cause = match others.find(|&other| other != unnamed).map(|other| &fluid.conditions[other]) {
                Some(Condition { kind: Kind::Interface, .. }) => {
                    "it lies between the fluid and the solid, which are coupled there and take no condition".to_owned()
                }
                Some(other) => {
                    format!("it shares faces with `{}`, and a face takes one condition", excerpt(&other.name))
                }
                None if reported.iter().any(|taken| taken.0 == key) => {
                    format!("another boundary is also reported as `{key}`; name one by its tag")
                }
                None => {
                    reported.push((key, facets));
                    continue;
                }
            };
            return Err(Diagnostic::new(path, cause));
        }
        let (mut walls, mut is_named) = (Vec::new(), vec![false; space.facets.len()]);
        for (name, facets) in groups.on_boundary() {
            let is_wall = facets.iter().all(|&facet| condition_of[facet] == unnamed);
            if is_wall && reported.len() < MOST_REPORTED && reported.iter().all(|(key, _)| *key != key_of(name)) {
                facets.iter().for_each(|&facet| is_named[facet] = true);
                reported.push((key_of(name), facets.to_vec()));
                walls.push(format!("`{}`", excerpt(name)));
            }
        }
        let mut patches = vec![Vec::new(); unnamed + 1];
        condition_of.iter().enumerate().for_each(|(facet, &condition)| patches[condition].push(facet));
        let rest: Vec<usize> = patches[unnamed].iter().copied().filter(|&facet| !is_named[facet]).collect();
        if !rest.is_empty() && reported.iter().all(|(key, _)| key != "unnamed") {
            walls.push(format!("{} faces reported as `unnamed`", rest.len()));
            reported.push(("unnamed".to_owned(), rest));
        }

        let note = (!walls.is_empty()).then(|| format!("Walls by default: {}.", walls.join(", ")));
        let mut domain =
            Self { fluid, space, patches, condition_of, profiles: Vec::new(), sliding: Vec::new(), reported, note };
        domain.profiles =
            (0..=unnamed).map(|condition| InflowProfile::of(&domain, condition)).collect::<Result<_, _>>()?;
        Ok(domain)
    }

    pub fn kind_of(&self, facet: usize) -> &Kind {
        &self.fluid.conditions[self.condition_of[facet]].kind
    }
}
