//! Turning a file's bytes into text, whichever way an editor saved them.

use std::path::Path;

use crate::model::Problem;

const SAVE_AS_UTF8: &str = "save the file as UTF-8";

/// The text of `bytes`, without a byte-order mark, and with `\n` at the end of every line.
pub(super) fn decode(path: &Path, bytes: &[u8]) -> Result<String, Problem> {
    if bytes.starts_with(b"\xff\xfe\0\0") || bytes.starts_with(b"\0\0\xfe\xff") {
        return Err(Problem::in_file(path, "this file is in UTF-32").with_help(SAVE_AS_UTF8));
    }
    let decoded = match utf16_order(bytes) {
        Some(unit) => from_utf16(bytes, unit),
        None => from_utf8(bytes),
    };
    let (Ok(text) | Err((text, _))) = &decoded;
    if text.contains('\0') {
        return Err(Problem::in_file(
            path,
            "this is not a text file: it holds zero bytes",
        ));
    }
    let mut text = text
        .trim_start_matches('\u{feff}')
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    if let Err((_, cause)) = decoded {
        return Err(Problem::at(text.len()..text.len(), cause)
            .in_text(path, &text)
            .with_help(SAVE_AS_UTF8));
    }
    if !text.is_empty() && !text.ends_with('\n') {
        text.push('\n');
    }
    Ok(text)
}

/// All of the text, or the text before the first decoding error and that error's message.
type Decoded = Result<String, (String, String)>;

/// Reads one UTF-16 code unit in some byte order.
type ByteOrder = fn([u8; 2]) -> u16;

/// Detects UTF-16 by its byte-order mark, or by the zero byte in each ASCII character.
fn utf16_order(bytes: &[u8]) -> Option<ByteOrder> {
    let zeros = |side| {
        bytes
            .iter()
            .skip(side)
            .step_by(2)
            .filter(|&&byte| byte == 0)
            .count()
    };
    let lopsided = |many: usize, few: usize| many > bytes.len() / 16 && many > 4 * few;
    match bytes {
        [0xff, 0xfe, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] => Some(u16::from_be_bytes),
        _ if lopsided(zeros(1), zeros(0)) => Some(u16::from_le_bytes),
        _ if lopsided(zeros(0), zeros(1)) => Some(u16::from_be_bytes),
        _ => None,
    }
}

fn from_utf16(bytes: &[u8], unit: ByteOrder) -> Decoded {
    let (pairs, odd_byte) = bytes.as_chunks();
    let mut text = String::with_capacity(pairs.len());
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        match decoded {
            Ok(c) => text.push(c),
            Err(_) => return Err((text, "this UTF-16 file holds half a character".to_owned())),
        }
    }
    match odd_byte {
        [] => Ok(text),
        _ => Err((
            text,
            "this UTF-16 file ends in the middle of a character".to_owned(),
        )),
    }
}

fn from_utf8(bytes: &[u8]) -> Decoded {
    let Some(chunk) = bytes.utf8_chunks().next() else {
        return Ok(String::new());
    };
    let text = chunk.valid().to_owned();
    match chunk.invalid() {
        [] => Ok(text),
        // Nothing says which code page, and a guess would quietly change names and paths.
        [byte, ..] => Err((
            text,
            format!(
                "the byte {byte:#04X} is not UTF-8: the file seems to be in a legacy code page, \
                 such as Windows-1252"
            ),
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLEAN: &str = "# café 日本 🦀\n\tkey = 1\n";

    fn read(bytes: &[u8]) -> String {
        decode(Path::new("f"), bytes).unwrap_or_else(|problem| problem.to_string())
    }

    #[test]
    fn every_way_of_saving_gives_the_same_text() {
        for newline in ["\n", "\r\n", "\r"] {
            for mark in ["", "\u{feff}"] {
                for body in [CLEAN, CLEAN.trim_end()] {
                    let text = format!("{mark}{}", body.replace('\n', newline));
                    assert_eq!(read(text.as_bytes()), CLEAN);
                    for order in [u16::to_le_bytes, u16::to_be_bytes] {
                        let bytes: Vec<u8> = text.encode_utf16().flat_map(order).collect();
                        assert_eq!(read(&bytes), CLEAN);
                    }
                }
            }
        }
        assert_eq!(read(b""), "");
    }

    #[test]
    fn what_cannot_be_decoded_is_named() {
        let cases: [(&[u8], &str); 5] = [
            (
                b"a = 1\r\n# caf\xe9\r\n",
                "f:2:6: the byte 0xE9 is not UTF-8",
            ),
            (b"\xff\xfe\0\0a\0\0\0", "f: this file is in UTF-32"),
            (
                b"\xff\xfea\0b",
                "f:1:2: this UTF-16 file ends in the middle",
            ),
            (
                b"\xff\xfea\0\x00\xd8b\0",
                "f:1:2: this UTF-16 file holds half a character",
            ),
            (b"\0asm\x0d\0\x01\0\xff", "f: this is not a text file"),
        ];
        for (bytes, expected) in cases {
            assert!(read(bytes).starts_with(expected), "{}", read(bytes));
        }
    }
}
