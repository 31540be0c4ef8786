//! The names that a new package takes from its folder.

use deunicode::deunicode_with_tofu;

const MAX_NAME_LEN: usize = 40;

/// Words that WIT, Rust or cargo do not take as a name, and the crates that the Rust template uses.
const RESERVED: &str = "abstract alloc as async await become bindery bool borrow box break build \
    char const constructor continue core crate deps do dyn else enum examples export extern f32 \
    f64 false final flags fn for from func future gen if impl import in include incremental \
    interface let list loop macro map match mod move mut option override own package priv pub \
    record ref resource result return s16 s32 s64 s8 self static std stream string struct super \
    test trait true try tuple type typeof u16 u32 u64 u8 unsafe unsized use variant virtual where \
    while with world yield";

pub struct Names {
    /// Such as `com.example.my-calc`.
    pub package: String,
    /// Such as `mycalc`: letters and digits, so that every language takes it.
    pub ident: String,
}

impl Names {
    pub fn from_folder(folder: &str) -> Self {
        let ascii = deunicode_with_tofu(folder, "").to_lowercase();
        let plain = ascii.replace(|c: char| !c.is_ascii_alphanumeric(), " ");
        let mut plain = plain.trim_start().to_owned();
        plain.truncate(MAX_NAME_LEN);
        let mut words: Vec<&str> = plain.split_whitespace().collect();
        if words.is_empty() {
            words.push("app");
        }

        let mut ident = words.concat();
        if ident.starts_with(|first: char| first.is_ascii_digit())
            || RESERVED.split_whitespace().any(|word| word == ident)
        {
            ident.insert_str(0, "my");
        }
        Self {
            package: format!("com.example.{}", words.join("-")),
            ident,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_folder_gives_usable_names() {
        let long = "x".repeat(255);
        for (folder, package, ident) in [
            ("calc", "calc", "calc"),
            ("My  Calc_2.0", "my-calc-2-0", "mycalc20"),
            ("Café Crème", "cafe-creme", "cafecreme"),
            ("cafe\u{301}s", "cafes", "cafes"),
            ("Сумма", "summa", "summa"),
            ("", "app", "app"),
            ("--\"a\"\n", "a", "a"),
            ("2048", "2048", "my2048"),
            ("world", "world", "myworld"),
            ("Self", "self", "myself"),
            (&long, &long[..MAX_NAME_LEN], &long[..MAX_NAME_LEN]),
        ] {
            let names = Names::from_folder(folder);
            assert_eq!(names.package, format!("com.example.{package}"));
            assert_eq!(names.ident, ident);
        }
    }
}
