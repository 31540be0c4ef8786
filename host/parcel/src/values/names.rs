//! Matches Rust's names with WIT's.

/// Whether the names differ at most in `_` for `-`.
#[inline]
pub(super) fn same_words(one: &str, other: &str) -> bool {
    let kebab = |byte| if byte == b'_' { b'-' } else { byte };
    one.len() == other.len()
        && one
            .bytes()
            .zip(other.bytes())
            .all(|(a, b)| a == b || kebab(a) == kebab(b))
}

/// The index of `name` among `names`. If no name has the same words, this finds the only name with
/// the same letters, ignoring case. So `HttpOK` finds `http-ok`.
pub(super) fn find<'a>(names: impl IntoIterator<Item = &'a str>, name: &str) -> Option<usize> {
    let (mut alike, mut count) = (None, 0);
    for (index, candidate) in names.into_iter().enumerate() {
        if same_words(candidate, name) {
            return Some(index);
        }
        if letters(candidate).eq(letters(name)) {
            (alike, count) = (Some(index), count + 1);
        }
    }
    alike.filter(|_| count == 1)
}

/// Rust's spelling of a WIT name, if it has one.
pub(super) fn in_rust<'a>(rust_names: &[&'a str], name: &'a str) -> &'a str {
    find(rust_names.iter().copied(), name).map_or(name, |index| rust_names[index])
}

fn letters(name: &str) -> impl Iterator<Item = u8> {
    name.bytes()
        .filter(|byte| !matches!(byte, b'-' | b'_'))
        .map(|byte| byte.to_ascii_lowercase())
}
