//! The real `bindery` command.

mod add;
mod attach;
mod bad_input;
mod build;
mod call;
mod control;
mod debug_log;
mod habits;
mod hints;
mod install;
mod rebuild;
mod run;
mod serve;
mod signals;
mod streams;
mod watch;
