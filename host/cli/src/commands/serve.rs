use std::convert::Infallible;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use bindery::{Host, StdStream};
use clap::Args;
use tokio::task::JoinHandle;

use crate::control::{Claim, Server};
use crate::host::log::Log;
use crate::host::own::OwnHost;
use crate::host::signals::Stop;
use crate::host::watch::Watch;
use crate::host::{startup, systemd};
use crate::options::HostOptions;
use crate::output::exit::Exit;
use crate::output::{progress, report, terminal};

/// How long the last lines may wait for whoever reads the host's output.
const LAST_LINES_TIME: Duration = Duration::from_secs(2);

const EXAMPLES: &str = "\
Examples:
  bindery serve --config host.toml --state /var/lib/bindery
  bindery serve --build --watch calc";

/// Run a host until a signal stops it, for the commands below to talk to
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Serve {
    /// Packages to load from where they are, beside the installed ones
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Update those packages when their files change
    #[arg(long, requires = "paths")]
    watch: bool,
    #[command(flatten)]
    options: HostOptions,
}

impl Serve {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let stop = Stop::on_signals()?;
        let state = self.options.target.state.dir()?;
        // A second host must not even empty the first one's trace file. But only the library may
        // put the first file in a new folder.
        let claim = Claim::take_if_served_before(&state)?;
        let log = Arc::new(Log::default());
        let logged = log.clone();
        let builder = Host::builder().on_event(move |event| logged.record(event));
        let own = OwnHost::start(&self.options, builder)?;
        let claim = claim.map_or_else(|| Claim::take(&state), Ok)?;

        let printer = print_in_background(&log, self.options.trace);
        let mut server = Server::new(own.host.clone(), log.clone());
        let Err(end) = stop.or(self.serve(&own.host, &claim, &mut server)).await;
        systemd::notify("STOPPING=1");
        let stopped = own.stop().await;
        log.close();
        server.finish().await;
        let _ = tokio::time::timeout(LAST_LINES_TIME, printer).await;
        match end.downcast_ref() {
            Some(Exit::Signal(_)) => stopped.map(|()| ExitCode::SUCCESS),
            _ => Err(end),
        }
    }

    async fn serve(
        &self,
        host: &Host,
        claim: &Claim,
        server: &mut Server,
    ) -> anyhow::Result<Infallible> {
        // Clients that come during the load wait for it.
        let listener = claim.listen()?;
        self.options.network.join(host).await?;
        let watch = startup::prepare(&self.paths, self.watch, &self.options).await?;
        let skipped = progress::compiling(host.restore(&self.paths)).await?;
        if !skipped.is_empty() {
            terminal::say(report::problems(&skipped, terminal::has_colour()));
            terminal::warn("an installed package was left out; install it again, or uninstall it");
        }
        self.options.warn_of_idle_settings(host, &host.packages());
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
}

async fn keep_updating(watch: Option<Watch>, host: &Host) -> Infallible {
    let Some(mut watch) = watch else {
        return std::future::pending().await;
    };
    loop {
        watch.next_update(host).await;
    }
}

/// Output is one more reader of the log, so a full or closed pipe cannot hold the host up.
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
