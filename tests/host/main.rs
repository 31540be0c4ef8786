//! Whole-host tests on real components. They share one binary, since each would link wasmtime.

mod support;

mod awaiting;
mod calls;
mod capabilities;
mod cli;
mod compat;
mod components;
mod embedding;
mod examples;
mod guards;
mod languages;
mod layers;
mod plain;
mod python;
mod registry;
mod remote;
mod sdk;
mod serving;
mod soak;
mod templates;
mod traces;
mod transcripts;
mod tutorial;
mod typed;
mod wiring;
