//! The key `boundary` of a box.

use crate::base::formula::Compiler;

pub(crate) const SIDE_NAMES: [[&str; 2]; 3] = [["x_min", "x_max"], ["y_min", "y_max"], ["z_min", "z_max"]];

/// A kind's condition on one side. Its default is that of a side that the case leaves out.
pub(crate) trait Condition: Clone + Default + PartialEq {
    const PERIODIC: Self;
}

/// Declares a kind's table of the six sides.
macro_rules! sides_table {
    ($name:ident of $condition:ident) => {
        /// The conditions on the sides of the box. If one side of an axis is periodic, so is the other.
        #[derive(Clone, Default, serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
        struct $name {
            #[schema(default = $condition::default)]
            x_min: Option<$condition>,
            #[schema(default = $condition::default)]
            x_max: Option<$condition>,
            #[schema(default = $condition::default)]
            y_min: Option<$condition>,
            #[schema(default = $condition::default)]
            y_max: Option<$condition>,
            #[schema(default = $condition::default)]
            z_min: Option<$condition>,
            #[schema(default = $condition::default)]
            z_max: Option<$condition>,
        }

        impl $name {
            /// Fills in the sides that the case leaves out.
            fn complete(&mut self, dimensions: usize) {
                let axes = [
                    [&mut self.x_min, &mut self.x_max],
                    [&mut self.y_min, &mut self.y_max],
                    [&mut self.z_min, &mut self.z_max],
                ];
                axes.into_iter().take(dimensions).for_each($crate::discretize::grid::sides::complete);
            }

            /// The two sides of each axis of the grid.
            fn checked(&self, compiler: &mut $crate::base::formula::Compiler) -> Vec<[$condition; 2]> {
                let axes = [[&self.x_min, &self.x_max], [&self.y_min, &self.y_max], [&self.z_min, &self.z_max]];
                $crate::discretize::grid::sides::checked(axes, compiler)
            }
        }
    };
}
pub(crate) use sides_table;

pub(crate) fn complete<C: Condition>(sides: [&mut Option<C>; 2]) {
    let is_periodic = sides.iter().any(|side| **side == Some(C::PERIODIC));
    for side in sides {
        side.get_or_insert_with(|| if is_periodic { C::PERIODIC } else { C::default() });
    }
}

pub(crate) fn checked<C: Condition>(axes: [[&Option<C>; 2]; 3], compiler: &mut Compiler) -> Vec<[C; 2]> {
    let dimensions = compiler.dimensions();
    for (axis, sides) in axes.iter().enumerate() {
        for side in [0, 1] {
            if axis >= dimensions && sides[side].is_some() {
                compiler.fault(
                    &key(axis, side),
                    format!("a grid with {} has no such side", if dimensions == 1 { "one axis" } else { "two axes" }),
                );
            } else if axis < dimensions && *sides[1 - side] == Some(C::PERIODIC) && *sides[side] != Some(C::PERIODIC) {
                compiler.fault(
                    &key(axis, side),
                    format!("{} is periodic, so this side must be too", SIDE_NAMES[axis][1 - side]),
                );
            }
        }
    }
    axes[..dimensions].iter().map(|sides| sides.map(|side| side.clone().unwrap_or_default())).collect()
}

pub(crate) fn key(axis: usize, side: usize) -> String {
    format!("boundary.{}", SIDE_NAMES[axis][side])
}
