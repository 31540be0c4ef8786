//! Keeps a core busy.

wit_bindgen::generate!({ path: "../wit", world: "burner" });
export!(Burner);

struct Burner;

impl Guest for Burner {
    fn burn(rounds: u64) -> u64 {
        (0..rounds).fold(1, |it: u64, round| {
            (it ^ (it >> 7) ^ round).wrapping_mul(31)
        })
    }
}
