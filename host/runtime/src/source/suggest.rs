//! Guessing the word that was meant.

/// The candidate that `word` most likely stands for, ignoring case and separators.
pub(crate) fn closest<'a>(
    word: &str,
    candidates: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let word = letters(word);
    let slips_allowed = (word.len() / 3).min(3);
    candidates
        .into_iter()
        .map(|candidate| (letters(candidate), candidate))
        .filter(|(letters, _)| letters.len().abs_diff(word.len()) <= slips_allowed)
        .map(|(letters, candidate)| (strsim::osa_distance(&word, &letters), candidate))
        .filter(|&(slips, _)| slips <= slips_allowed)
        .min_by_key(|&(slips, _)| slips)
        .map(|(_, candidate)| candidate)
}

/// Whether two words differ at most in case, separators and a plural `s`.
pub(super) fn same_word(a: &str, b: &str) -> bool {
    let singular = |word| {
        letters(word)
            .replace("ies", "y")
            .trim_end_matches('s')
            .to_owned()
    };
    singular(a) == singular(b)
}

fn letters(word: &str) -> String {
    word.to_lowercase().replace(['-', '_', ' '], "")
}
