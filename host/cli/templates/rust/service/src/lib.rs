mod service;

use service::Compute;

bindery_sdk::generate!();
bindery_sdk::entry_points!(service: Compute);
export!(Compute);
