mod client;
mod service;

use client::Main;
use service::Compute;

bindery_sdk::generate!();
bindery_sdk::entry_points!(service: Compute, activity: Main);
export!(Compute);
