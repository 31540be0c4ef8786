//! A text filter that turns a text to capitals.

wit_bindgen::generate!({ path: "../wit" });
export!(Shout);

struct Shout;

impl exports::example::filter::filter::Guest for Shout {
    fn apply(text: String) -> String {
        text.to_uppercase()
    }
}
