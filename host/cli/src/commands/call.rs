use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use bindery::{Host, StdStream};
use clap::Args;
use futures::TryStreamExt;

use crate::control;
use crate::control::Request;
use crate::host::caller::{Calls, MAX_CALL_LEN};
use crate::host::named::NamedPackages;
use crate::host::{embedded, startup};
use crate::options::HostOptions;
use crate::output::exit::Exit;
use crate::output::quoting::shell_word;
use crate::output::terminal;

const EXAMPLES: &str = "\
Examples:
  bindery call --load calc com.example.calc/compute 'add(1, 1)'
  bindery call some.wasm                      # lists its functions
  bindery call some.wasm 'greet(\"Ada\")' @big-call.txt
  bindery call com.example.kv/store 'bucket(\"a\")' 'bucket.get(handle(1), \"key\")'";

/// Bind to a service, call it, and print each result
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Call {
    /// Load this package into a new host, and leave the running one alone (repeatable)
    #[arg(long, value_name = "PATH")]
    load: Vec<PathBuf>,
    /// The service, or a .wasm file or oci://… to load as one
    #[arg(value_name = "PKG/SERVICE")]
    service: String,
    /// Calls in WAVE syntax; @FILE reads one from a file, and - from standard input. With none, the functions are listed
    #[arg(value_name = "CALL")]
    calls: Vec<String>,
    #[command(flatten)]
    options: HostOptions,
}

impl Call {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let calls = self
            .calls
            .iter()
            .map(|call| read_call(call))
            .collect::<Result<_, _>>()?;
        if self.load.is_empty() && self.standalone().is_none() && !self.options.network.is_given() {
            return self.on_the_running_host(calls).await;
        }
        let mut named = NamedPackages::fetch(&self.paths(), self.options.registry()).await?;
        // Standard output is for the results alone, as it is with a running host.
        embedded::run_in_foreground(
            &self.options,
            &named.paths.clone(),
            StdStream::Stderr,
            async |host| {
                let mut calls =
                    Calls::bind(host, &self.load_into(host, &mut named).await?, calls).await?;
                while let Some(mut lines) = calls.next().await {
                    while let Some(line) = lines.try_next().await? {
                        terminal::print(line)?;
                    }
                }
                Ok(ExitCode::SUCCESS)
            },
        )
        .await
    }

    async fn on_the_running_host(self, calls: Vec<String>) -> anyhow::Result<ExitCode> {
        if let Some(flag) = self.options.flag_for_a_new_host() {
            let message =
                format!("{flag} needs --load; for a running host, give it to `bindery serve`");
            return Err(Exit::Usage(message).into());
        }
        let (service, target) = (self.service, self.options.target);
        control::ask(&target.state, target.user, Request::Call { service, calls }).await
    }

    fn standalone(&self) -> Option<&Path> {
        let path = Path::new(&self.service);
        let is_file = (path.extension()).is_some_and(|it| it.eq_ignore_ascii_case("wasm"));
        (is_file || self.service.starts_with("oci://")).then_some(path)
    }

    fn paths(&self) -> Vec<PathBuf> {
        let standalone = self.standalone().map(Path::to_owned);
        standalone.into_iter().chain(self.load.clone()).collect()
    }

    /// Loads the packages, and returns the name of the service to call.
    async fn load_into(&self, host: &Host, named: &mut NamedPackages) -> anyhow::Result<String> {
        startup::prepare(host, named, false, &self.options).await?;
        let packages = startup::load(host, &named.paths, &self.options).await?;
        if self.standalone().is_none() {
            return Ok(self.service.clone());
        }
        let services = &packages[0].services;
        ensure!(
            services.len() <= 1,
            "it has several services, so name one: `bindery call --load {} SERVICE`\nit has {}",
            shell_word(&self.service),
            Vec::from_iter(services.iter().map(|it| &*it.name)).join(", ")
        );
        let service = services.first().with_context(|| {
            format!(
                "{} is a program, not a service; try `bindery run {}`",
                self.service,
                shell_word(&self.service)
            )
        })?;
        Ok(service.name.clone())
    }
}

fn read_call(argument: &str) -> anyhow::Result<String> {
    match argument.strip_prefix('@') {
        Some(file) => (std::fs::File::open(file)
            .map_err(Into::into)
            .and_then(read_bounded))
        .with_context(|| format!("cannot read a call from {file}")),
        None if argument == "-" => {
            read_bounded(std::io::stdin()).context("cannot read a call from standard input")
        }
        None if argument
            .trim_start()
            .starts_with(|c: char| c.is_alphabetic() || c == '%') =>
        {
            Ok(argument.to_owned())
        }
        None => {
            let message = format!(
                "`{argument}` is not a call; write each call as one quoted argument, such as 'add(1, 1)'"
            );
            Err(Exit::Usage(message).into())
        }
    }
}

fn read_bounded(source: impl Read) -> anyhow::Result<String> {
    let mut bytes = Vec::new();
    let length = source.take(MAX_CALL_LEN + 1).read_to_end(&mut bytes)?;
    ensure!(
        length as u64 <= MAX_CALL_LEN,
        "it is over {}",
        bytesize::ByteSize(MAX_CALL_LEN)
    );
    let text = String::from_utf8(bytes).context("it is not UTF-8")?;
    Ok(text.trim_start_matches('\u{feff}').trim().to_owned())
}
