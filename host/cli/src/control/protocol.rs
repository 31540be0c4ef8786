//! The messages on the socket, each one line of JSON.
//!
//! A client sends one [`Envelope`], and reads [`Reply`]s up to `done` or `failed`. It keeps its
//! side open until then, because closing it cancels the request.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use bindery::snapshot::Snapshot;
use bindery::{LogLevel, Origin, StdStream, TrustedKey};
use data_encoding::{BASE64, DecodeError};
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::host::caller::MAX_CALL_LEN;

/// Increment this when a message changes its meaning. Adding a request does not require it.
const VERSION: u32 = 1;
pub const MAX_INPUT_LEN: usize = 32 * 1024;
pub const MAX_REQUEST_LEN: u64 = MAX_CALL_LEN + (1 << 20);

#[derive(Serialize, Deserialize)]
pub struct Envelope {
    protocol: u32,
    pub user: Option<u32>,
    pub request: Request,
    /// False for clients that omit the field, which cannot read a [`Reply::Warning`].
    #[serde(default)]
    pub takes_warnings: bool,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Request {
    /// The path is absolute, since the host has another working folder.
    Install {
        path: PathBuf,
    },
    InstallPulled {
        path: PathBuf,
        origin: Origin,
        take_over: bool,
    },
    TrustedKeys {
        package: String,
    },
    Rollback {
        package: String,
    },
    List {
        json: bool,
    },
    Uninstall {
        package: String,
        purge: bool,
    },
    Launch {
        activity: String,
        args: Vec<String>,
        wait: bool,
    },
    /// The client then answers each [`Reply::WantsInput`] with one [`Input`].
    Attach {
        activity: String,
        args: Vec<String>,
        /// Whether the client's standard input, output and error are terminals.
        are_terminals: [bool; 3],
    },
    Start(StartIntent),
    Stop {
        service: String,
    },
    Kill {
        process: String,
    },
    ForceStop {
        package: String,
    },
    Call {
        service: String,
        calls: Vec<String>,
    },
    Snapshot,
    Logs {
        package: Option<String>,
        follow: bool,
        level: Option<LogLevel>,
    },
    Reload,
}

#[derive(Serialize, Deserialize)]
pub struct StartIntent {
    pub service: String,
    pub action: Option<String>,
    pub data: Option<String>,
    pub extras: Vec<(String, String)>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reply {
    /// For the client's standard output, without the last line end.
    Output(String),
    /// For the client's standard error.
    Warning(String),
    Snapshot(Box<Snapshot>),
    TrustedKeys(Option<Vec<TrustedKey>>),
    /// What an attached activity has written.
    Written(StdStream, Bytes),
    WantsInput,
    /// The client's exit code.
    Done(u8),
    /// The report of an error, ready to print.
    Failed(String),
}

/// What the client has read from its standard input. Empty at the end of that.
pub type Input = Bytes;

/// Is written in Base64, since it need not be text.
#[derive(Clone, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Bytes(pub Vec<u8>);

impl From<Bytes> for String {
    fn from(bytes: Bytes) -> Self {
        BASE64.encode(&bytes.0)
    }
}

impl TryFrom<String> for Bytes {
    type Error = DecodeError;

    fn try_from(text: String) -> Result<Self, DecodeError> {
        BASE64.decode(text.as_bytes()).map(Self)
    }
}

impl Envelope {
    pub fn new(user: Option<u32>, request: Request) -> Self {
        Self {
            protocol: VERSION,
            user,
            request,
            takes_warnings: true,
        }
    }

    pub fn parse(line: &[u8]) -> anyhow::Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            protocol: u32,
        }
        const HELP: &str = "use the same version of `bindery` for the host and for this command";
        let Versioned { protocol } =
            serde_json::from_slice(line).context("this is not a request")?;
        ensure!(
            protocol == VERSION,
            "the host speaks protocol {VERSION}, not {protocol}; {HELP}"
        );
        serde_json::from_slice(line)
            .with_context(|| format!("the host does not know this request; {HELP}"))
    }
}

pub async fn send(
    to: &mut (impl AsyncWrite + Unpin),
    message: &impl Serialize,
) -> anyhow::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    Ok(to.write_all(&line).await?)
}

/// Returns `None` if the other side disconnects before the end of the line.
pub async fn read_line(
    from: &mut (impl AsyncBufRead + Unpin),
    max_len: u64,
) -> anyhow::Result<Option<Vec<u8>>> {
    let mut line = Vec::new();
    if from
        .take(max_len)
        .read_until(b'\n', &mut line)
        .await
        .is_ok()
        && line.ends_with(b"\n")
    {
        return Ok(Some(line));
    }
    ensure!(
        (line.len() as u64) < max_len,
        "the request is over {}",
        bytesize::ByteSize(max_len)
    );
    Ok(None)
}
