//! The host that `run`, `call --load` and `serve` start for themselves.

use std::io::IsTerminal;
use std::sync::Arc;

use bindery::{Host, HostBuilder, StdStream};

use super::console::Console;
use super::signals::Stop;
use super::trace::Recorder;
use crate::options::HostOptions;

pub struct OwnHost {
    /// Acts as the `--user`.
    pub host: Host,
    recorder: Option<Arc<Recorder>>,
}

impl OwnHost {
    /// Adds the options to whatever `builder` has already.
    pub fn start(options: &HostOptions, mut builder: HostBuilder) -> anyhow::Result<Self> {
        let mut config = options.config.read()?;
        let user = options.target.user;
        user.inspect(|user| config.add_user(*user));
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

        Ok(Self { host, recorder })
    }

    /// Stops everything in order.
    pub async fn stop(self) -> anyhow::Result<()> {
        self.host.shutdown().await;
        self.recorder.map_or(Ok(()), |recorder| recorder.finish())
    }
}

pub fn as_user(host: &Host, user: Option<u32>) -> bindery::Result<Host> {
    user.map_or_else(|| Ok(host.clone()), |user| host.as_user(user))
}

/// Does `work` on a host whose guests write to this terminal, then stops it in order, even after
/// an error or a signal.
pub async fn attended<T>(
    options: &HostOptions,
    guests_stdout: StdStream,
    work: impl AsyncFnOnce(&Host) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let stop = Stop::on_signals()?;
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
    let own = OwnHost::start(options, builder)?;
    let joined_work = async {
        options.network.join(&own.host).await?;
        work(&own.host).await
    };
    let outcome = stop.or(joined_work).await;
    let stopped = own.stop().await;
    console.finish().and(stopped).and(outcome)
}
