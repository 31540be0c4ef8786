//! A text filter that swaps `colour` for `color`, and crashes on a text with `boom` in it.

wit_bindgen::generate!({ path: "../wit" });
export!(Fragile);

struct Fragile;

impl exports::example::filter::filter::Guest for Fragile {
    fn apply(text: String) -> String {
        assert!(
            !text.to_lowercase().contains("boom"),
            "this filter crashes on purpose"
        );
        text.replace("colour", "color")
    }
}
