//! Whole-host tests on real components. They share one binary, since each would link wasmtime.

mod support;

mod cli_run;
mod examples;
mod sdk;
mod transcripts;
