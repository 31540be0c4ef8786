//! One call from the command line, on a Python component whose code is cached.

use std::process::Command;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};

use crate::GUESTS;
use crate::measure::Case;

pub fn cases() -> Result<[Case; 2]> {
    let bindery = std::env::current_exe()?
        .with_file_name("bindery")
        .display()
        .to_string();
    let (component, state) = (
        format!("{GUESTS}/python/adder.wasm"),
        Arc::new(tempfile::tempdir()?),
    );
    let folder = state.path().display().to_string();
    let commands = [
        (
            "bindery call",
            vec![
                &bindery,
                "call",
                "--state",
                &folder,
                &component,
                "add(1, 1)",
            ],
        ),
        (
            "wasmtime run",
            vec!["wasmtime", "run", "--invoke", "add(1, 1)", &component],
        ),
    ];
    Ok(commands.map(|(name, words)| {
        let words: Vec<_> = words.into_iter().map(str::to_owned).collect();
        Case::new(
            name,
            &Arc::new((words, state.clone())),
            |state, times| async move { (0..times).try_for_each(|_| run(&state.0)) },
        )
    }))
}

fn run(words: &[String]) -> Result<()> {
    let output = Command::new(&words[0])
        .args(&words[1..])
        .output()
        .with_context(|| format!("cannot run {}", words[0]))?;
    ensure!(
        output.stdout == b"2\n",
        "{} failed: {}",
        words[0],
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(())
}
