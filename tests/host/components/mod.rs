//! Components as other people's toolchains make them: what runs, how it is wired, and what is refused.

mod features;
mod preview1;
mod refusals;
mod renaming;

use crate::support::TestPackage;

/// A package whose exported service `main` is this component. `uses` are the lines of its `[uses]`.
fn service(name: &str, component: Vec<u8>, uses: &str) -> TestPackage {
    let service = "[[service]]\nname = 'main'\ncomponent = 'it.wasm'\nexported = true";
    TestPackage::new(&format!(
        "[package]\nname = '{name}'\n[uses]\n{uses}\n{service}"
    ))
    .with("it.wasm", component)
}
