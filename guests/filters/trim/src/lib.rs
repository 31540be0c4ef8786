//! A text filter that removes the space around a text.

wit_bindgen::generate!({ path: "../wit" });
export!(Trim);

struct Trim;

impl exports::example::filter::filter::Guest for Trim {
    fn apply(text: String) -> String {
        text.trim().to_owned()
    }
}
