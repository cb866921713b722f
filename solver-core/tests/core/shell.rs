//! `shell` against exact solutions and published values.
