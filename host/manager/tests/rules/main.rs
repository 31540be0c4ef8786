//! The manager's rules, each shown on a small host with a simulated clock.

mod access;
mod activities;
mod binding;
mod capacity;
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
mod runtime;
mod scores;
mod shutdown;
mod starting;
mod workers;
mod world;
