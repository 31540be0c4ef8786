//! The real `bindery` command.

mod bad_input;
mod build;
mod call;
mod control;
mod debug_log;
mod habits;
mod install;
mod run;
mod serve;
mod signals;
mod streams;
mod watch;
