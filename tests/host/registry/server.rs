//! Debian's `docker-registry` on loopback, and the tools that work with it.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::support::{Finished, Running};

pub const USER: &str = "ada";
pub const PASSWORD: &str = "open-sesame";
/// Keeps cosign from its public services.
pub const OFFLINE: &str = "--use-signing-config=false --tlog-upload=false --yes";
/// The password's bcrypt.
const HTPASSWD: &str = "ada:$2b$05$abcdefghijklmnopqrstuutXu9KzOt.1yBoZUeFWoT/914/JfszCO";

pub struct Registry {
    running: Running,
    folder: TempDir,
    /// With its port.
    pub host: String,
}

impl Registry {
    pub fn open() -> Self {
        Self::start(&[], "", "")
    }

    pub fn with_password() -> Self {
        let auth = "auth: { htpasswd: { realm: test, path: htpasswd } }";
        Self::start(&[("htpasswd", HTPASSWD.into())], "", auth)
    }

    /// Its certificate is its [`file`](Self::file) `cert.pem`.
    pub fn with_tls() -> Self {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        let files = [
            ("cert.pem", made.cert.pem()),
            ("key.pem", made.signing_key.serialize_pem()),
        ];
        Self::start(&files, ", tls: { certificate: cert.pem, key: key.pem }", "")
    }

    fn start(files: &[(&str, String)], http: &str, more: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let config = format!(
            "version: 0.1\nstorage: {{ filesystem: {{ rootdirectory: store }} }}\n\
             http: {{ addr: '127.0.0.1:0'{http} }}\n{more}"
        );
        for (name, text) in files.iter().chain([&("config.yml", config)]) {
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        let running = start(
            Command::new("docker-registry")
                .args(["serve", "config.yml"])
                .current_dir(&folder),
        );
        running.wait_for("listening on");
        let output = running.output();
        let host = output
            .split_once("listening on ")
            .unwrap()
            .1
            .split(['"', ','])
            .next()
            .unwrap()
            .into();
        Self {
            running,
            folder,
            host,
        }
    }

    pub fn at(&self, name: &str) -> String {
        format!("oci://{}/{name}", self.host)
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn log(&self) -> String {
        self.running.output()
    }

    pub fn sign(&self, key: &str, reference: &str) {
        self.tool(&format!(
            "cosign sign {OFFLINE} --key {key}.key {reference}"
        ));
    }

    /// Runs oras or cosign in its folder. They are given references without `oci://`.
    #[track_caller]
    pub fn tool(&self, line: &str) -> Finished {
        let mut words = line.split(' ').map(|it| it.trim_start_matches("oci://"));
        let mut command = Command::new(words.next().unwrap());
        command.args(words).current_dir(&self.folder);
        command
            .env("HOME", self.folder.path())
            .env_remove("DOCKER_CONFIG")
            .env("COSIGN_PASSWORD", "");
        // Whatever is not for loopback goes to this server, which refuses it.
        for variable in ["HTTP_PROXY", "HTTPS_PROXY"] {
            command.env(variable, format!("http://{}", self.host));
        }
        start(command.env("NO_PROXY", "127.0.0.1"))
            .wait()
            .expect_code(0)
    }
}

fn start(command: &mut Command) -> Running {
    let program = command.get_program().to_owned();
    let path = std::env::var_os("PATH").unwrap();
    let is_there = std::env::split_paths(&path).any(|it| it.join(&program).is_file());
    assert!(
        is_there,
        "{program:?} is missing: run the tests with ./just test"
    );
    Running::spawn(
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped()),
    )
}
