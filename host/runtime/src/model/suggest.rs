//! Guessing the word that was meant.

/// The candidate that `word` most likely stands for, ignoring case and separators.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = letters(word);
    let typos_allowed = (word.len() / 3).min(3);
    candidates
        .into_iter()
        .map(|candidate| (letters(candidate), candidate))
        .filter(|(letters, _)| letters.len().abs_diff(word.len()) <= typos_allowed)
        .map(|(letters, candidate)| (strsim::osa_distance(&word, &letters), candidate))
        .filter(|&(typos, _)| typos <= typos_allowed)
        .min_by_key(|&(typos, _)| typos)
        .map(|(_, candidate)| candidate)
}

/// Sorts the candidates by how much they differ from `word`.
pub fn nearest_first(word: &str, candidates: &mut [String]) {
    let word = letters(word);
    candidates.sort_by_cached_key(|candidate| strsim::osa_distance(&word, &letters(candidate)));
}

/// Whether two words differ at most in case, separators and a plural `s`.
pub(crate) fn same_word(a: &str, b: &str) -> bool {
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
