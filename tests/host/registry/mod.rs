//! Packages in OCI registries, on a real server. A mock does only what that cannot be made to.

mod hostile;
mod mock;
mod owners;
mod server;
mod signatures;
mod transfers;

use std::process::Command;

use crate::support::*;

/// Runs commands with a cache and a Docker config of its own.
struct User(Cli);

impl User {
    fn new() -> Self {
        Self(Cli::new())
    }

    fn command(&self, args: &[&str]) -> Command {
        let mut command = self.0.command(args);
        command.env("BINDERY_CACHE", self.0.dir().join("cache"));
        command.env("DOCKER_CONFIG", self.0.dir().join("docker"));
        command
    }

    #[track_caller]
    fn run(&self, args: &[&str]) -> Finished {
        Running::spawn(&mut self.command(args)).wait()
    }

    #[track_caller]
    fn ok(&self, args: &[&str]) -> String {
        self.run(args).expect_code(0).stdout.trim_end().into()
    }

    #[track_caller]
    fn fails(&self, args: &[&str], words: &[&str]) {
        self.run(args).expect_code(1).expect_said(words);
    }

    /// Gives `oci://…@DIGEST`.
    #[track_caller]
    fn push(&self, package: &TestPackage, to: &str) -> String {
        format!("oci://{}", self.ok(&["push", package.path(), to]))
    }

    fn serve(&self, args: &[&str]) -> Running {
        let host = Running::spawn(&mut self.command(&[&["serve"], args].concat()));
        host.wait_for("serving");
        host
    }
}

/// A component whose `get` gives `number`. It is tiny, since each user compiles it anew.
fn answering(number: u32) -> Vec<u8> {
    let core = format!(r#"(module (func (export "get") (result i32) i32.const {number}))"#);
    from_wit(
        "package t:it; world it { export get: func() -> u32; }",
        &core,
    )
}

/// The package `calc`, whose version and whose `calc/main` both give `number`.
fn calc(number: u32) -> TestPackage {
    let manifest = format!(
        "[package]\nname = 'calc'\nversion = '{number}.0.0'\nuses-permissions = ['a.A', 'a.B']\n\
         [[service]]\nname = 'main'\ncomponent = 'out/it.wasm'\nexported = true\n"
    );
    TestPackage::new(&manifest).with("out/it.wasm", answering(number))
}
