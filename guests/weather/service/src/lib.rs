//! Forecasts from a web API, through a cache. It imports only WASI, so other hosts can run it too.

mod api;
mod cache;

use std::time::Duration;

use cache::Cache;
use exports::example::weather::forecasts::Guest;
use wasi::logging::logging::{Level, log};

wit_bindgen::generate!({ path: "../wit", world: "service", generate_all });
export!(Forecasts);

const MAX_AGE: Duration = Duration::from_secs(10 * 60);

struct Forecasts;

impl Guest for Forecasts {
    fn forecast(city: String) -> Result<String, String> {
        look_up(&city).map_err(|error| format!("{error:#}"))
    }
}

fn look_up(city: &str) -> anyhow::Result<String> {
    let cache = Cache::open("forecasts")?;
    if let Some(forecast) = cache.get(city)? {
        log(Level::Debug, "cache", &format!("found {city}"));
        return Ok(forecast);
    }

    let forecast = wstd::runtime::block_on(api::forecast(city))?;
    log(Level::Info, "api", &format!("fetched {city}"));
    // A full store is no reason to withhold the answer.
    if let Err(error) = cache.set(city, &forecast, MAX_AGE) {
        log(
            Level::Warn,
            "cache",
            &format!("cannot keep {city}: {error}"),
        );
    }
    Ok(forecast)
}
