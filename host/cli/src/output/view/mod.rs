//! Shows a [`Snapshot`](bindery::snapshot::Snapshot) as a table, a tree or a graph.

mod dump;
mod mermaid;
mod ps;
mod table;
#[cfg(test)]
mod tests;
pub(crate) mod text;

pub(crate) use dump::dump;
pub(crate) use mermaid::mermaid;
pub(crate) use ps::ps;
