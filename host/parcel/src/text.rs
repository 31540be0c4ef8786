//! The three ways in which guests encode strings. A parcel's strings are always UTF-8.

use super::Malformed;
use super::buffer::Buffer;
use super::copy::{copy, is_utf8};

/// In `latin1+utf16`, this bit of a length says that the string is UTF-16.
const UTF16_TAG: usize = 1 << 31;

/// A guest's `string-encoding` option.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Encoding {
    Utf8,
    Utf16,
    Latin1OrUtf16,
}

/// How one string lies in a guest's memory.
#[derive(Clone, Copy)]
pub(crate) struct Text {
    units: Units,
    pub(crate) size: usize,
    pub(crate) align: usize,
    /// What the guest has as the string's length.
    pub(crate) length: usize,
}

#[derive(Clone, Copy)]
enum Units {
    Utf8,
    Utf16,
    Latin1,
}

impl Text {
    /// The string that a guest gave this length for.
    #[inline]
    pub(crate) fn with_length(encoding: Encoding, length: usize) -> Self {
        let (units, size, align) = match encoding {
            Encoding::Utf8 => (Units::Utf8, length, 1),
            Encoding::Utf16 => (Units::Utf16, length.saturating_mul(2), 2),
            Encoding::Latin1OrUtf16 if length & UTF16_TAG == 0 => (Units::Latin1, length, 2),
            Encoding::Latin1OrUtf16 => (Units::Utf16, 2 * (length ^ UTF16_TAG), 2),
        };
        Self {
            units,
            size,
            align,
            length,
        }
    }

    /// Measures `utf8` in a guest's encoding, so that the guest allocates once.
    #[inline]
    pub(crate) fn measure(encoding: Encoding, utf8: &[u8]) -> Result<Self, Malformed> {
        let length = match encoding {
            Encoding::Utf8 => utf8.len(),
            _ => transcoded_length(encoding, utf8)?,
        };
        Ok(Self::with_length(encoding, length))
    }

    /// Checks the guest's `bytes` and adds them to a parcel.
    #[inline]
    pub(crate) fn read(self, bytes: &[u8], out: &mut Buffer) -> Result<(), Malformed> {
        match self.units {
            Units::Utf8 if is_utf8(bytes) => out.put_counted(bytes),
            Units::Utf8 => return Err(Malformed::Utf8),
            Units::Latin1 if bytes.is_ascii() => out.put_counted(bytes),
            Units::Latin1 => put_chars(bytes.iter().map(|&byte| Some(byte.into())), out)?,
            Units::Utf16 => {
                let units = bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&unit| u16::from_le_bytes(unit));
                put_chars(char::decode_utf16(units).map(Result::ok), out)?;
            }
        }
        Ok(())
    }

    /// Writes the string that was measured into its `size` bytes of a guest's memory.
    #[inline(always)]
    pub(crate) fn write(self, utf8: &[u8], target: &mut [u8]) -> Result<(), Malformed> {
        match self.units {
            Units::Utf8 => copy(utf8, target),
            Units::Latin1 => write_latin1(checked(utf8)?, target),
            Units::Utf16 => write_utf16(checked(utf8)?, target),
        }
        Ok(())
    }
}

fn write_latin1(text: &str, target: &mut [u8]) {
    for (byte, char) in target.iter_mut().zip(text.chars()) {
        *byte = char as u8;
    }
}

fn write_utf16(text: &str, target: &mut [u8]) {
    for (pair, unit) in target.as_chunks_mut().0.iter_mut().zip(text.encode_utf16()) {
        *pair = unit.to_le_bytes();
    }
}

fn checked(utf8: &[u8]) -> Result<&str, Malformed> {
    str::from_utf8(utf8).map_err(|_| Malformed::Utf8)
}

fn transcoded_length(encoding: Encoding, utf8: &[u8]) -> Result<usize, Malformed> {
    let text = checked(utf8)?;
    Ok(match encoding {
        Encoding::Latin1OrUtf16 if text.chars().all(|char| char <= '\u{ff}') => {
            text.chars().count()
        }
        Encoding::Latin1OrUtf16 => text.encode_utf16().count() | UTF16_TAG,
        _ => text.encode_utf16().count(),
    })
}

/// `None` stands for a lone surrogate.
fn put_chars(chars: impl Iterator<Item = Option<char>>, out: &mut Buffer) -> Result<(), Malformed> {
    let start = out.len();
    out.put_length(0);
    for char in chars {
        let mut utf8 = [0; 8];
        let size = char.ok_or(Malformed::Utf16)?.encode_utf8(&mut utf8).len();
        out.put_number(u64::from_le_bytes(utf8), size);
    }
    out.set_length(start, out.len() - start - 4);
    Ok(())
}
