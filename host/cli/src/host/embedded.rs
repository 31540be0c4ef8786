//! The host that `run`, `call --load` and `serve` start for themselves.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::Arc;

use bindery::{Host, HostBuilder, StdStream};

use super::console::Console;
use super::signals::StopSignal;
use super::trace::Recorder;
use crate::options::{ConfigSource, HostOptions};

pub struct EmbeddedHost {
    /// Acts as the `--user`.
    pub host: Host,
    pub config_source: ConfigSource,
    recorder: Option<Arc<Recorder>>,
}

impl EmbeddedHost {
    /// Adds the options to whatever `builder` has already. `paths` are the packages on the command
    /// line, which are not loaded yet.
    pub fn start(
        options: &HostOptions,
        paths: &[PathBuf],
        mut builder: HostBuilder,
    ) -> anyhow::Result<Self> {
        let user = options.target.user;
        let config_source = options.config_source(paths)?;
        let config = config_source.read()?;
        let recorder = options
            .trace_out
            .as_ref()
            .map(Recorder::create)
            .transpose()?
            .map(Arc::new);
        if let Some(recorder) = recorder.clone() {
            builder = builder.on_event(move |event| recorder.record(event));
        }
        let builder = builder
            .config(config)
            .state_dir(options.target.state.dir()?)
            .trace_calls(options.trace || options.trace_out.is_some());
        let host = as_user(&builder.build()?, user)?;

        Ok(Self {
            host,
            config_source,
            recorder,
        })
    }

    /// Shuts the host down gracefully, and then completes the trace file.
    pub async fn stop(self) -> anyhow::Result<()> {
        self.host.shutdown().await;
        self.recorder.map_or(Ok(()), |recorder| recorder.finish())
    }
}

pub fn as_user(host: &Host, user: Option<u32>) -> bindery::Result<Host> {
    user.map_or_else(|| Ok(host.clone()), |user| host.as_user(user))
}

/// Runs `work` on a host whose guests write to this terminal. The host is then shut down
/// gracefully, even after an error or a signal.
pub async fn run_in_foreground<T>(
    options: &HostOptions,
    paths: &[PathBuf],
    guests_stdout: StdStream,
    work: impl AsyncFnOnce(&Host) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let stop = StopSignal::on_signals()?;
    let console = Arc::new(Console::new(options.trace, guests_stdout, stop.clone()));
    let shown = console.clone();
    let mut builder = Host::builder()
        .inherit_stdin(true)
        .on_event(move |event| shown.show(event));
    if guests_stdout == StdStream::Stdout && std::io::stdout().is_terminal() {
        builder = builder.terminal(StdStream::Stdout);
    }
    if std::io::stderr().is_terminal() {
        builder = builder.terminal(StdStream::Stderr);
    }
    let embedded = EmbeddedHost::start(options, paths, builder)?;
    let joined_work = async {
        options.network.join(&embedded.host).await?;
        work(&embedded.host).await
    };
    let outcome = stop.run_until_stopped(joined_work).await;
    let stopped = embedded.stop().await;
    console.finish().and(stopped).and(outcome)
}
