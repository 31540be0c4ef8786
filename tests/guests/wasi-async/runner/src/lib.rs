//! Runs scripts that come in calls, in HTTP requests or on its command line.

mod files;
mod http;
mod sockets;

use wasip3::cli::{environment, exit, stderr, stdin, stdout};
use wasip3::clocks::{monotonic_clock, system_clock};
use wit_bindgen::StreamReader;

wit_bindgen::generate!({ path: "../wit", world: "runner" });
export!(Runner);
wasip3::cli::command::export!(Runner);
wasip3::http::service::export!(Runner);

struct Runner;

impl exports::test::wasi_async::scripts::Guest for Runner {
    async fn run(script: String) -> String {
        run(&script).await
    }
}

impl exports::test::wasi_async::lines::Guest for Runner {
    async fn each(script: String) -> StreamReader<String> {
        let (mut writer, reader) = wit_stream::new();
        wasip3::spawn_local(async move {
            for command in script.split(',') {
                writer.write_one(run(command).await).await;
            }
        });
        reader
    }
}

impl wasip3::exports::cli::run::Guest for Runner {
    async fn run() -> Result<(), ()> {
        let value = run(&environment::get_arguments()[1..].join(" ")).await;
        let printed = stdout::write_via_stream(stream_of(format!("{value}\n").into()));
        printed.await.map_err(drop)
    }
}

/// The bytes are written by another task.
fn stream_of(bytes: Vec<u8>) -> StreamReader<u8> {
    let (mut writer, reader) = wasip3::wit_stream::new();
    wasip3::spawn_local(async move { drop(writer.write_all(bytes).await) });
    reader
}

fn describe(error: impl std::fmt::Debug) -> String {
    format!("{error:?}").replace("ErrorCode::", "")
}

/// Short bytes as text, and others as their number.
fn show(bytes: Vec<u8>) -> String {
    match bytes.len() {
        ..100 => String::from_utf8(bytes).unwrap(),
        length => format!("{length} bytes"),
    }
}

async fn run(script: &str) -> String {
    let mut values = Vec::new();
    for text in script.split(',') {
        let words: Vec<_> = text.split_whitespace().collect();
        values.push(command(&words).await.unwrap_or_else(|error| error));
    }
    values.retain(|it| !it.is_empty());
    values.join(",")
}

async fn command(words: &[&str]) -> Result<String, String> {
    match *words {
        ["say", text] => return Ok(text.into()),
        ["now"] => return Ok((monotonic_clock::now() / 1_000_000).to_string()),
        ["date"] => return Ok(system_clock::now().seconds.to_string()),
        ["random"] => return Ok(wasip3::random::random::get_random_u64().to_string()),
        ["stdin"] => return Ok(show(stdin::read_via_stream().0.collect().await)),
        ["cat"] => {
            (stdout::write_via_stream(stdin::read_via_stream().0).await).map_err(describe)?
        }
        ["warn", text] => {
            let printed = stderr::write_via_stream(stream_of(format!("{text}\n").into()));
            printed.await.map_err(describe)?;
        }
        ["exit", code] => exit::exit_with_code(code.parse().unwrap()),
        ["sleep", ms] => monotonic_clock::wait_for(ms.parse::<u64>().unwrap() * 1_000_000).await,
        ["crash"] => panic!("told to crash"),
        ["file", ref words @ ..] => return files::command(words).await.map_err(describe),
        ["fetch", url] => return http::fetch(url, 0).await.map_err(describe),
        ["fetch", url, size] => {
            return (http::fetch(url, size.parse().unwrap()).await).map_err(describe);
        }
        _ => return sockets::command(words).await,
    }
    Ok(String::new())
}
