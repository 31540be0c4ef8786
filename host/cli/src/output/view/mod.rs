//! Shows a [`Snapshot`](bindery::snapshot::Snapshot) as a table, a tree or a graph, and packages as
//! a table.

mod dump;
mod list;
mod mermaid;
mod ps;
mod table;
#[cfg(test)]
mod tests;
pub(crate) mod text;

pub(crate) use dump::dump;
pub(crate) use list::{Listed, list};
pub(crate) use mermaid::mermaid;
pub(crate) use ps::ps;
