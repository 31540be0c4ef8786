mod against_val;
mod async_against_val;
mod bad_values;
mod components;
mod random_values;
mod resources;
mod rust_values;
mod signatures;
mod wave;

use crate::fuzzing;

/// Runs the fuzz targets' checks on seeded bytes. Most are small, so that pointers are often in
/// bounds.
#[test]
fn random_bytes_are_refused_or_cross_unchanged() {
    let mut rng = fastrand::Rng::with_seed(1);
    let (mut lifted, mut valid) = (0, 0);
    for _ in 0..3000 {
        let mut input: Vec<u8> = (0..fuzzing::HEADER).map(|_| rng.u8(..)).collect();
        let length = if rng.bool() { rng.usize(..6) } else { 256 };
        input.extend((0..length).map(|_| if rng.u8(..6) == 0 { rng.u8(..9) } else { 0 }));
        lifted += usize::from(fuzzing::check_guest_memory(&input));
        valid += usize::from(fuzzing::check_peer_bytes(&input));
    }
    assert!(lifted > 300 && valid > 30, "{lifted} lifted, {valid} valid");
}
