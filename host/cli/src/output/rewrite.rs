//! Rewrites a text file in the encoding, and with the line ends, that it was saved with.

use std::io::{self, Write};
use std::path::Path;

const MARK: &str = "\u{feff}";
const LINE_ENDS: [&str; 3] = ["\r\n", "\n", "\r"];

type Encoding = fn(&str) -> Vec<u8>;

const UTF8: Encoding = |text| text.as_bytes().to_vec();
const UTF16_LE: Encoding = |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect();
const UTF16_BE: Encoding = |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect();

/// `before` is the file's text, as [`bindery::read_text`] gave it. The file is never half written.
pub fn save_in_same_encoding(path: &Path, before: &str, text: &str) -> io::Result<()> {
    let path = path.canonicalize()?;
    if bindery::read_text(&path).map_err(io::Error::other)? != before {
        return Err(io::Error::other("it was changed while it ran"));
    }
    let bytes = encode_like(&std::fs::read(&path)?, before, text);
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    file.write_all(&bytes)?;
    file.as_file()
        .set_permissions(path.metadata()?.permissions())?;
    file.persist(&path)?;
    Ok(())
}

/// Detects the encoding, byte order mark and line end by re-encoding the file's first line.
fn encode_like(saved: &[u8], before: &str, text: &str) -> Vec<u8> {
    let first_line = before.lines().next().unwrap_or_default();
    for encode in [UTF16_LE, UTF16_BE, UTF8] {
        let mark = if saved.starts_with(&encode(MARK)) {
            MARK
        } else {
            ""
        };
        let Some(rest) = saved.strip_prefix(&*encode(&format!("{mark}{first_line}"))) else {
            continue;
        };
        let Some(end) = LINE_ENDS
            .into_iter()
            .find(|end| rest.is_empty() || rest.starts_with(&encode(end)))
        else {
            continue;
        };
        let end = if rest.is_empty() { "\n" } else { end };
        let has_last_end = LINE_ENDS.iter().any(|end| saved.ends_with(&encode(end)));
        let text = if has_last_end {
            text
        } else {
            text.strip_suffix('\n').unwrap_or(text)
        };
        return encode(&format!("{mark}{}", text.replace('\n', end)));
    }
    UTF8(text)
}
