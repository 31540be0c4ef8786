//! Programs that embed the library. `tools/compat/check_api.py` compares the whole API.

use super::*;

/// The tests also run the release's examples, which are linked with today's library as they are.
#[test]
fn a_releases_tests_of_embedding_pass_on_todays_library() {
    for release in releases() {
        let mut tests = Command::new(release.folder.join("embedders/deps/host"));
        tests.arg("embedding::");
        tests.stdout(Stdio::piped()).stderr(Stdio::piped());
        let finished = Running::spawn(&mut tests).wait().expect_code(0);
        assert!(!finished.stdout.contains(" 0 passed"), "{finished}");
    }
}
