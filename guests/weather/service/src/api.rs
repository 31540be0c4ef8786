//! The web API, whose address and token are settings.

use anyhow::{Context, Result, ensure};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use wstd::http::{Body, Client, Request};

use crate::wasi::config::store;

pub async fn forecast(city: &str) -> Result<String> {
    let (api, token) = (setting("api")?, setting("token")?);
    let city = utf8_percent_encode(city, NON_ALPHANUMERIC);
    let request = Request::get(format!("{api}/forecast?city={city}"))
        .header("authorization", format!("Bearer {token}"))
        .body(Body::empty())?;

    let response = Client::new().send(request).await;
    let mut response = response.with_context(|| format!("cannot reach {api}"))?;
    let status = response.status();
    ensure!(status.is_success(), "the API answered {status}");
    Ok(response.body_mut().str_contents().await?.trim().into())
}

fn setting(key: &str) -> Result<String> {
    store::get(key)?.with_context(|| format!("the setting `{key}` is missing"))
}
