//! Offers what it imports from WASI as plain functions, which `wit/wasi-user.wit` describes.

mod config;
mod exchange;
mod files;
mod http;
mod keyvalue;
mod logging;

wit_bindgen::generate!({ generate_all });
export!(WasiUser);

struct WasiUser;

/// An error's case without its type, such as `AccessDenied` or `Other("why")`.
fn case(error: impl std::fmt::Debug) -> String {
    let text = format!("{error:?}");
    text.split_once("::").map_or(&*text, |it| it.1).into()
}
