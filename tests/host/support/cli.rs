//! The real `bindery` command, on a state folder of its own. Every wait has a deadline.

use std::ffi::OsStr;
use std::io::{Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{PATIENCE, assert_in_order, binary, code_cache};

/// How often something that gives no notice is looked at.
const POLL: Duration = Duration::from_millis(5);

/// Commands made from one of these share a working folder, and the state folder in it.
pub struct Cli(TempDir);

impl Cli {
    pub fn new() -> Self {
        Self(TempDir::with_prefix("bindery-cli-").unwrap())
    }

    /// The commands' working folder.
    pub fn dir(&self) -> &Path {
        self.0.path()
    }

    pub fn state(&self) -> PathBuf {
        self.dir().join("state")
    }

    /// Writes a file in the working folder.
    pub fn write(&self, file: &str, contents: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.dir().join(file).parent().unwrap()).unwrap();
        std::fs::write(self.dir().join(file), contents).unwrap();
    }

    /// The command, to be changed and given to [`Running::spawn`].
    pub fn command(&self, args: impl IntoIterator<Item: AsRef<OsStr>>) -> Command {
        let mut command = Command::new(binary());
        command.args(args).current_dir(self.dir());
        command
            .env("BINDERY_STATE", self.state())
            .env("BINDERY_CACHE", code_cache());
        command.env_remove("NOTIFY_SOCKET").env_remove("NO_COLOR");
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn spawn(&self, args: impl IntoIterator<Item: AsRef<OsStr>>) -> Running {
        Running::spawn(&mut self.command(args))
    }

    /// Runs a command to its end.
    #[track_caller]
    pub fn run(&self, args: impl IntoIterator<Item: AsRef<OsStr>>) -> Finished {
        self.spawn(args).wait()
    }

    /// Runs a command that must succeed, and gives its standard output.
    #[track_caller]
    pub fn ok(&self, args: impl IntoIterator<Item: AsRef<OsStr>>) -> String {
        self.run(args).expect_code(0).stdout
    }

    /// Starts `bindery serve` with these arguments, and waits until it is ready.
    #[track_caller]
    pub fn serve(&self, args: &[&str]) -> Running {
        let host = self.spawn(["serve"].iter().chain(args));
        host.wait_for("serving ");
        host
    }

    /// Repeats a command until its standard output passes the test, and gives that output.
    #[track_caller]
    pub fn until(&self, args: &[&str], test: impl Fn(&str) -> bool) -> String {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let finished = self.run(args);
            if test(&finished.stdout) {
                return finished.stdout;
            }
            assert!(Instant::now() < deadline, "{args:?} still gives {finished}");
            std::thread::sleep(POLL);
        }
    }
}

/// What a command has written so far to standard output and error, and how many are still open.
#[derive(Default)]
struct Written {
    streams: [Vec<u8>; 2],
    open: usize,
}

impl Written {
    fn text(&self, stream: usize) -> String {
        String::from_utf8_lossy(&self.streams[stream]).into_owned()
    }

    fn both(&self) -> String {
        self.text(0) + &self.text(1)
    }
}

/// A command under way. Dropping this kills it.
pub struct Running {
    child: Child,
    written: Arc<(Mutex<Written>, Condvar)>,
}

impl Running {
    /// Collects whichever of its outputs are piped.
    pub fn spawn(command: &mut Command) -> Self {
        let mut running = Self {
            child: command.spawn().unwrap(),
            written: Arc::default(),
        };
        if let Some(stdout) = running.child.stdout.take() {
            running.collect(0, stdout);
        }
        if let Some(stderr) = running.child.stderr.take() {
            running.collect(1, stderr);
        }
        running
    }

    fn collect(&self, stream: usize, mut pipe: impl Read + Send + 'static) {
        let shared = self.written.clone();
        shared.0.lock().unwrap().open += 1;
        std::thread::spawn(move || {
            let mut buffer = vec![0; 64 << 10];
            while let Ok(count @ 1..) = pipe.read(&mut buffer) {
                shared.0.lock().unwrap().streams[stream].extend(&buffer[..count]);
                shared.1.notify_all();
            }
            shared.0.lock().unwrap().open -= 1;
            shared.1.notify_all();
        });
    }

    /// Writes to its standard input, and closes that.
    pub fn feed(mut self, input: impl Into<Vec<u8>>) -> Self {
        let (mut stdin, input) = (self.child.stdin.take().unwrap(), input.into());
        std::thread::spawn(move || stdin.write_all(&input));
        self
    }

    /// Its standard output so far, then its standard error.
    pub fn output(&self) -> String {
        self.written.0.lock().unwrap().both()
    }

    /// Waits until it has written `text` to either output.
    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        self.wait_for_times(text, 1);
    }

    #[track_caller]
    pub fn wait_for_times(&self, text: &str, times: usize) {
        let seen = |output: String| output.matches(text).count() >= times;
        self.wait_while(|written| written.open > 0 && !seen(written.both()));
        assert!(
            seen(self.output()),
            "`{text}` did not come {times} times in:\n{}",
            self.output()
        );
    }

    fn wait_while(&self, test: impl FnMut(&mut Written) -> bool) {
        let (written, changed) = &*self.written;
        drop(changed.wait_timeout_while(written.lock().unwrap(), PATIENCE, test));
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Sends a signal, and waits for its end.
    #[track_caller]
    pub fn stop(self, signal: Signal) -> Finished {
        self.signal(signal);
        self.wait()
    }

    /// Closes its standard input, and waits for its end.
    #[track_caller]
    pub fn wait(mut self) -> Finished {
        let deadline = Instant::now() + PATIENCE;
        self.child.stdin = None;
        self.wait_while(|written| written.open > 0);
        let status = loop {
            if let Some(status) = self.child.try_wait().unwrap() {
                break status;
            }
            assert!(
                Instant::now() < deadline,
                "it did not end:\n{}",
                self.output()
            );
            std::thread::sleep(POLL);
        };
        let written = self.written.0.lock().unwrap();
        Finished {
            code: status.code().unwrap_or_else(|| -status.signal().unwrap()),
            stdout: written.text(0),
            stderr: written.text(1),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A command that has ended.
pub struct Finished {
    /// Its exit code, or minus the signal that killed it.
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    #[track_caller]
    pub fn expect_code(self, code: i32) -> Self {
        assert!(
            self.code == code,
            "expected exit code {code}, but got {self}"
        );
        self
    }

    /// Asserts that its standard error has these parts, in this order.
    #[track_caller]
    pub fn expect_said(self, parts: &[&str]) -> Self {
        assert_in_order(&self.stderr, parts);
        self
    }
}

impl std::fmt::Display for Finished {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self {
            code,
            stdout,
            stderr,
        } = self;
        write!(
            f,
            "exit code {code}\n--- stdout\n{stdout}--- stderr\n{stderr}"
        )
    }
}
