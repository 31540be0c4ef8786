//! The manager's rules, each shown on a small simulated host with a made-up clock.

mod access;
mod activities;
mod binding;
mod connections;
mod crashes;
mod death;
mod finding;
mod hosts;
mod instances;
mod limits;
mod packages;
mod processes;
mod reports;
mod room;
mod runtime;
mod scores;
mod shutdown;
mod starting;
mod world;
