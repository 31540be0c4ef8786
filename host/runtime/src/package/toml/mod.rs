//! Reads users' text files, however they were saved, and the TOML in them.

mod encoding;
pub(crate) mod file;
pub(crate) mod reader;
mod shape;
mod syntax;
#[cfg(test)]
pub(crate) mod testing;
mod units;

use std::path::Path;

pub use units::parse_duration;

use crate::model::{Problem, Source};

/// Far more than anyone writes by hand, and little enough to parse at once.
const MAX_TEXT_BYTES: u64 = 1 << 20;

/// Reads a text file of at most 1 MiB, in UTF-8 or UTF-16, with or without a byte-order mark.
///
/// Every line of the result ends in `\n`, the last one too.
pub fn read_text(path: impl AsRef<Path>) -> Result<String, Problem> {
    Ok(read_source(path.as_ref())?.text().to_owned())
}

pub(crate) fn read_source(path: &Path) -> Result<Source, Problem> {
    let bytes = file::read(path, MAX_TEXT_BYTES);
    decode_source(path, &bytes.map_err(|error| error.problem(path))?)
}

/// Reads the file `name` without leaving `dir`, whose path is `root`.
pub(crate) fn read_source_in(
    dir: &cap_std::fs::Dir,
    root: &Path,
    name: &str,
) -> Result<Source, Problem> {
    let path = root.join(name);
    let bytes = file::read_in(dir, Path::new(name), MAX_TEXT_BYTES);
    decode_source(&path, &bytes.map_err(|error| error.problem(&path))?)
}

pub(crate) fn decode_source(path: &Path, bytes: &[u8]) -> Result<Source, Problem> {
    if bytes.len() as u64 > MAX_TEXT_BYTES {
        return Err(file::ReadError::TooLarge(MAX_TEXT_BYTES).problem(path));
    }
    Ok(Source::new(path, encoding::decode(path, bytes)?))
}
