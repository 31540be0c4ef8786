//! Whole-host tests on real components. They share one binary, since each would link wasmtime.

mod support;

mod calls;
mod cli_bad_input;
mod cli_build;
mod cli_call;
mod cli_control;
mod cli_habits;
mod cli_install;
mod cli_run;
mod cli_serve;
mod cli_watch;
mod embedding;
mod examples;
mod guards;
mod languages;
mod plain;
mod remote;
mod sdk;
mod soak;
mod templates;
mod traces;
mod transcripts;
