//! Guests that misbehave, each beside a healthy pair that must go on being served.

mod crashes;
mod crowds;
mod data_limit;
mod hoarding;
mod kills;
mod malformed;
mod sandbox;
mod stalls;

use crate::calls::HEAP;
use crate::support::{Death, Probes, from_wit};

/// Runs the `run` of a core module, which is expected to die, as the package `name`.
async fn death_of_module(probes: &Probes, name: &str, items: &str) -> Death {
    let wit = "package test:core; world guest { export run: func(); }";
    probes
        .component(name, from_wit(wit, &format!("(module {HEAP} {items})")), "")
        .await;
    if let Ok(service) = probes.bind(format!("{name}/svc").as_str()).await {
        service.call::<()>("run", ()).await.unwrap_err();
    }
    probes.death_in(name).await
}
