use std::convert::Infallible;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::bail;
use bindery::{Host, Listener, Package, StdStream};
use clap::Args;
use tokio::task::JoinHandle;

use crate::control::{Server, StateLock};
use crate::host::embedded::EmbeddedHost;
use crate::host::log::Log;
use crate::host::named::NamedPackages;
use crate::host::signals::StopSignal;
use crate::host::watch::Watch;
use crate::host::{startup, systemd};
use crate::options::HostOptions;
use crate::output::exit::Exit;
use crate::output::{progress, report, terminal};

/// How long shutdown waits for the last log lines to be printed.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

const EXAMPLES: &str = "\
Examples:
  bindery serve --config host.toml --state /var/lib/bindery
  bindery serve --build --watch calc
  bindery serve --listen 127.0.0.1:8080 site";

/// Run a host until a signal stops it, for the commands below to talk to
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Serve {
    /// Packages to load from where they are, or from oci://…, beside the installed ones
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Update those packages when their files change
    #[arg(long, requires = "paths")]
    watch: bool,
    /// Serve HTTP here, from the one handler among those packages
    #[arg(long, value_name = "ADDRESS", requires = "paths", value_parser = address)]
    listen: Option<SocketAddr>,
    #[command(flatten)]
    options: HostOptions,
}

impl Serve {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let mut named = NamedPackages::fetch(&self.paths, self.options.registry()).await?;
        let stop = StopSignal::on_signals()?;
        let state = self.options.target.state.dir()?;
        // Lock first, so that a second host cannot truncate the first one's trace file. A new
        // folder is locked later, because only the library may create its first file.
        let lock = StateLock::take_if_served_before(&state)?;
        let log = Arc::new(Log::default());
        let logged = log.clone();
        let builder = Host::builder().on_event(move |event| logged.record(event));
        let embedded = EmbeddedHost::start(&self.options, &named.paths, builder)?;
        let lock = lock.map_or_else(|| StateLock::take(&state), Ok)?;

        let printer = print_in_background(&log, self.options.trace);
        let mut server = Server::new(
            embedded.host.clone(),
            log.clone(),
            embedded.config_source.clone(),
        );
        let Err(end) = stop
            .run_until_stopped(self.serve(&embedded.host, &mut named, &lock, &mut server))
            .await;
        systemd::notify("STOPPING=1");
        let stopped = tokio::select! {
            stopped = embedded.stop() => stopped,
            never = explain_slow_stop() => match never {},
        };
        log.close();
        server.finish().await;
        let _ = tokio::time::timeout(FLUSH_TIMEOUT, printer).await;
        match end.downcast_ref() {
            Some(Exit::Signal(_)) => stopped.map(|()| ExitCode::SUCCESS),
            _ => Err(end),
        }
    }

    async fn serve(
        &self,
        host: &Host,
        named: &mut NamedPackages,
        lock: &StateLock,
        server: &mut Server,
    ) -> anyhow::Result<Infallible> {
        // Listen now, so that clients that connect during the load wait for it.
        let listener = lock.listen()?;
        self.options.network.join(host).await?;
        let watch = startup::prepare(host, named, self.watch, &self.options).await?;
        let skipped = progress::compiling(host.restore(&named.paths)).await?;
        if !skipped.is_empty() {
            terminal::say(report::problems(&skipped, terminal::has_colour()));
            terminal::warn("an installed package was left out; install it again, or uninstall it");
        }
        self.options.warn_of_unused_settings(host, &host.packages());
        self.listen(host, &named.paths).await?;
        terminal::say(format_args!(
            "serving {}",
            self.options.target.state.dir()?.display()
        ));
        systemd::notify("READY=1");
        tokio::select! {
            never = server.accept(listener) => Ok(never),
            never = keep_updating(watch, host) => Ok(never),
        }
    }

    async fn listen(&self, host: &Host, paths: &[PathBuf]) -> anyhow::Result<()> {
        let configured = host.listen_as_configured().await?;
        let mut listeners = configured.http;
        if let Some(address) = self.listen {
            listeners.push(
                host.listen(address, &Self::only_handler(host, paths)?)
                    .await?,
            );
        }
        for address in listeners.iter().map(Listener::address) {
            terminal::say(format_args!("listening on http://{address}"));
        }
        if let Some(address) = configured.metrics.map(|it| it.address()) {
            terminal::say(format_args!("metrics at http://{address}/metrics"));
        }
        let services = host.packages().into_iter().flat_map(|it| it.services);
        if let Some(handler) = services
            .filter(|_| listeners.is_empty())
            .find(|it| it.handles_http)
        {
            terminal::warn(format_args!(
                "{} handles HTTP, but nothing listens; add `--listen 127.0.0.1:8080`, or [[listen]] to the config",
                handler.name
            ));
        }
        Ok(())
    }

    fn only_handler(host: &Host, paths: &[PathBuf]) -> anyhow::Result<String> {
        let named = paths
            .iter()
            .map(|it| Ok(Package::open(it)?.name().to_owned()));
        let named: Vec<_> = named.collect::<anyhow::Result<_>>()?;
        let packages = host
            .packages()
            .into_iter()
            .filter(|it| named.contains(&it.name));
        let services = packages
            .flat_map(|it| it.services)
            .filter(|it| it.handles_http);
        match &*Vec::from_iter(services.map(|it| it.name)) {
            [handler] => Ok(handler.clone()),
            [] => bail!(
                "--listen needs a service that offers wasi:http/incoming-handler, and these packages \
                 have none; `bindery check` shows what they offer"
            ),
            several => bail!(
                "--listen takes one handler, and there are {}; give each a route under [[listen]] in the config",
                several.join(" and ")
            ),
        }
    }
}

fn address(text: &str) -> Result<SocketAddr, String> {
    bindery::parse_address(text).map_err(|it| it.help().unwrap_or_default().to_owned())
}

async fn explain_slow_stop() -> Infallible {
    tokio::time::sleep(Duration::from_secs(1)).await;
    terminal::say("stopping, once the work under way has finished; signal again to quit at once");
    std::future::pending().await
}

async fn keep_updating(watch: Option<Watch>, host: &Host) -> Infallible {
    let Some(mut watch) = watch else {
        return std::future::pending().await;
    };
    loop {
        watch.next_update(host).await;
    }
}

/// Prints from a log reader on its own thread, so a full or closed pipe cannot block the host.
fn print_in_background(log: &Log, trace: bool) -> JoinHandle<()> {
    let (mut reader, runtime) = (log.reader(None), tokio::runtime::Handle::current());
    tokio::task::spawn_blocking(move || {
        while let Some(entries) = runtime.block_on(reader.next()) {
            for entry in entries.iter().filter(|it| trace || it.notable) {
                match entry.stream {
                    StdStream::Stdout => drop(terminal::print(&entry.line)),
                    StdStream::Stderr => terminal::say(&entry.line),
                }
            }
        }
    })
}
