//! The facets of a space by the names of its mesh.

use super::space::Space;
use crate::base::diagnostic::{Diagnostic, excerpt};
use crate::mesh::Mesh;

pub(crate) struct Groups<'a> {
    mesh: &'a Mesh,
    /// As [`Space::groups`].
    facets: Vec<(Vec<usize>, usize)>,
    /// What fills the space, and what to say of a group that lies within it, and of one that lies elsewhere.
    matter: &'static str,
    advice: [&'static str; 2],
}

/// A name as it stands in the summary and in the header of a table.
pub(crate) fn key_of(name: &str) -> String {
    let key: String = name.chars().take(64).map(|c| if c.is_alphanumeric() { c } else { '_' }).collect();
    if key.is_empty() { "_".to_owned() } else { key }
}

impl<'a> Groups<'a> {
    pub fn take(mesh: &'a Mesh, space: &mut Space, matter: &'static str, advice: [&'static str; 2]) -> Self {
        Self { mesh, facets: std::mem::take(&mut space.groups), matter, advice }
    }

    /// Places in [`Space::facets`]. `path` is the key that gives the name.
    pub fn lookup(&self, path: &str, name: &str) -> Result<Vec<usize>, Diagnostic> {
        let place = self.mesh.group(self.mesh.dimension - 1, name).map_err(|cause| Diagnostic::new(path, cause))?;
        let cause = match &self.facets[place] {
            (_, 1..) => format!("lies inside the mesh, not on its boundary{}", self.advice[0]),
            (facets, 0) if facets.is_empty() => {
                format!("has no face on the boundary of the {}{}", self.matter, self.advice[1])
            }
            (facets, 0) => return Ok(facets.clone()),
        };
        Err(Diagnostic::new(path, format!("`{}` {cause}", excerpt(name))))
    }

    /// The facets of several groups, rising.
    pub fn union(&self, path: &str, names: &[String]) -> Result<Vec<usize>, Diagnostic> {
        let mut facets = names.iter().map(|name| self.lookup(path, name)).collect::<Result<Vec<_>, _>>()?.concat();
        facets.sort_unstable();
        facets.dedup();
        Ok(facets)
    }

    /// Each group that has faces on the boundary.
    pub fn on_boundary(&self) -> impl Iterator<Item = (&str, &[usize])> {
        let pairs = self.mesh.groups.iter().zip(&self.facets);
        pairs
            .filter(|(group, facets)| group.dimension + 1 == self.mesh.dimension && !facets.0.is_empty())
            .map(|(group, facets)| (&group.name[..], &facets.0[..]))
    }
}
