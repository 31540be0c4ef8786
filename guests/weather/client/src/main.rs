//! Prints a city's forecast. The manifest's `[uses]` says which service provides it.

use std::process::ExitCode;

use example::weather::forecasts::forecast;

wit_bindgen::generate!({ path: "../wit", world: "client" });

fn main() -> ExitCode {
    let Some(city) = std::env::args().nth(1) else {
        eprintln!("name a city, as in `bindery run -- Oslo`");
        return ExitCode::FAILURE;
    };
    match forecast(&city) {
        Ok(forecast) => {
            println!("{city}: {forecast}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("{city}: {error}");
            ExitCode::FAILURE
        }
    }
}
