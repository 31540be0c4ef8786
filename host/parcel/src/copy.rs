//! Copies of a few bytes, where a call to `memcpy` would cost more than the copy.

/// Copies between slices of one length.
#[inline(always)]
pub(crate) fn copy(from: &[u8], to: &mut [u8]) {
    match from.len() {
        4..=7 => copy_ends::<4>(from, to),
        8..=16 => copy_ends::<8>(from, to),
        17..=32 => copy_ends::<16>(from, to),
        _ => to.copy_from_slice(from),
    }
}

/// Two copies of a fixed size, which may overlap, cover any length from `N` to `2 * N`.
#[inline(always)]
fn copy_ends<const N: usize>(from: &[u8], to: &mut [u8]) {
    if let (Some(from), Some(to)) = (from.first_chunk::<N>(), to.first_chunk_mut()) {
        *to = *from;
    }
    if let (Some(from), Some(to)) = (from.last_chunk::<N>(), to.last_chunk_mut()) {
        *to = *from;
    }
}

#[inline(always)]
pub(crate) fn is_utf8(bytes: &[u8]) -> bool {
    const HIGH_BITS: u64 = u64::from_ne_bytes([0x80; 8]);
    let is_ascii = match (bytes.first_chunk(), bytes.last_chunk()) {
        (Some(&head), Some(&tail)) if bytes.len() <= 16 => {
            (u64::from_ne_bytes(head) | u64::from_ne_bytes(tail)) & HIGH_BITS == 0
        }
        _ => bytes.is_ascii(),
    };
    is_ascii || str::from_utf8(bytes).is_ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_of_every_length_is_copied_and_checked() {
        for length in 0..70 {
            let from: Vec<u8> = (1..=length).collect();
            let mut to = vec![0; from.len()];
            copy(&from, &mut to);
            assert!(to == from && is_utf8(&to));
            for index in 0..from.len() {
                let mut broken = from.clone();
                broken[index] = 0x80;
                assert!(!is_utf8(&broken), "{index} of {length}");
            }
        }
    }
}
