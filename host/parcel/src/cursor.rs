//! Checked reads of a parcel's bytes and of a guest's memory.

use super::Malformed;
use crate::types::{Abi, Type};

/// The bytes that are yet to be read.
#[derive(Clone, Copy)]
pub struct Cursor<'a>(pub &'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..count).ok_or(Malformed::Truncated)
    }

    #[inline]
    pub fn number(&mut self, size: usize) -> Result<u64, Malformed> {
        let bits = number_at(self.0, 0, size).ok_or(Malformed::Truncated)?;
        self.bytes(size)?;
        Ok(bits)
    }

    #[inline]
    pub fn length(&mut self) -> Result<usize, Malformed> {
        Ok(self.number(4)? as usize)
    }

    /// A list of bytes, or a string that is not checked.
    #[inline]
    pub(crate) fn counted_bytes(&mut self) -> Result<&'a [u8], Malformed> {
        let length = self.length()?;
        self.bytes(length)
    }

    pub fn text(&mut self) -> Result<&'a str, Malformed> {
        str::from_utf8(self.counted_bytes()?).map_err(|_| Malformed::Utf8)
    }

    pub fn char(&mut self) -> Result<char, Malformed> {
        char::from_u32(self.number(4)? as u32).ok_or(Malformed::Char)
    }

    /// Reads a tag, and gives that case's name and the type of its payload.
    pub(crate) fn case<'t>(
        &mut self,
        ty: &'t Type,
    ) -> Result<(&'t str, Option<&'t Type>), Malformed> {
        let tag = self.number(ty.kind().tag_size())?;
        ty.named_case(tag as usize).ok_or(Malformed::Discriminant)
    }

    /// Reads flags of the type `ty`, and gives those of its `names` that are set.
    pub(crate) fn flags<'t>(
        &mut self,
        ty: &Type,
        names: &'t [String],
    ) -> Result<impl Iterator<Item = &'t str> + use<'t>, Malformed> {
        let set = self.number(ty.layout().size)?;
        Ok(names
            .iter()
            .enumerate()
            .filter(move |(bit, _)| set >> bit & 1 == 1)
            .map(|(_, name)| &**name))
    }

    #[inline]
    pub(crate) fn finish(self) -> Result<(), Malformed> {
        if self.0.is_empty() {
            Ok(())
        } else {
            Err(Malformed::Trailing)
        }
    }
}

/// The little-endian number of 1, 2, 4 or 8 bytes at `offset`.
#[inline]
pub(crate) fn number_at(bytes: &[u8], offset: usize, size: usize) -> Option<u64> {
    let bytes = bytes.get(offset..)?;
    Some(match size {
        1 => u64::from(*bytes.first()?),
        2 => u16::from_le_bytes(*bytes.first_chunk()?).into(),
        4 => u32::from_le_bytes(*bytes.first_chunk()?).into(),
        _ => u64::from_le_bytes(*bytes.first_chunk()?),
    })
}

#[inline]
pub(crate) fn sign_extend(bits: u64, size: usize) -> i64 {
    let spare = 64 - 8 * size;
    (bits << spare).cast_signed() >> spare
}

/// Part of a guest's memory, if the pointer to it is sound.
#[inline]
pub(crate) fn region(
    memory: &[u8],
    pointer: usize,
    size: usize,
    align: usize,
) -> Result<&[u8], Malformed> {
    if pointer & (align - 1) != 0 {
        return Err(Malformed::Misaligned);
    }
    memory
        .get(pointer..)
        .and_then(|rest| rest.get(..size))
        .ok_or(Malformed::OutOfBounds)
}

/// A pointer and a length.
#[inline]
pub(crate) fn pair_at(bytes: &[u8], offset: usize) -> Result<(usize, usize), Malformed> {
    let pair = number_at(bytes, offset, 8).ok_or(Malformed::OutOfBounds)?;
    Ok((pair as u32 as usize, (pair >> 32) as usize))
}
