//! For tests that count or limit what the whole OS process holds.

use std::process::Command;

const MARK: &str = "BINDERY_TEST_ALONE";

/// True in a process that runs only the calling test. Elsewhere it runs such a process, asserts
/// that the test passed there, and is false.
pub fn is_alone() -> bool {
    if std::env::var_os(MARK).is_some() {
        return true;
    }
    let thread = std::thread::current();
    let test = thread.name().expect("a test's thread has its name");
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--exact", test, "--nocapture"])
        .env(MARK, "1")
        .output()
        .unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    println!("{report}{}", String::from_utf8_lossy(&output.stderr));
    assert!(report.contains("ok. 1 passed"), "it failed when run alone");
    false
}
