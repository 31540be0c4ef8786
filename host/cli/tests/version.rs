//! Cargo builds a binary for `cargo test` only if its package has a test in this folder.
//! Without one, the whole-host tests would run whichever `bindery` was built last.

use std::process::Command;

#[test]
fn the_command_gives_its_version() {
    let output = Command::new(env!("CARGO_BIN_EXE_bindery"))
        .arg("--version")
        .output()
        .unwrap();
    let expected = concat!("bindery ", env!("CARGO_PKG_VERSION"), "\n");
    assert_eq!(String::from_utf8_lossy(&output.stdout), expected);
}
