//! The flags that grant something to the packages on the same command line.

use std::path::{Component, Path, PathBuf};

use bindery::{Config, Package, Problem};
use clap::{Args, ValueHint};

use crate::output::exit::Exit;

// Values are checked here and not by clap, whose errors would repeat a secret.
#[derive(Args, Clone)]
#[command(next_help_heading = "Grants to the packages on this command line (all repeatable)")]
pub struct GrantOptions {
    /// Let them read and write a folder. They see it at GUEST, or else at its own path from /
    #[arg(long, value_name = "HOST[::GUEST]", value_hint = ValueHint::DirPath)]
    dir: Vec<String>,
    /// Give them an environment variable. With no VALUE, it has the one that it has here
    #[arg(long, value_name = "NAME[=VALUE]")]
    env: Vec<String>,
    /// Give them a setting for wasi:config. With no VALUE, it comes from the variable KEY
    #[arg(long, value_name = "KEY[=VALUE]")]
    setting: Vec<String>,
    /// Let them send requests to a server, such as https://api.example.com
    #[arg(long, value_name = "URL")]
    allow_http: Vec<String>,
    /// Trust this certificate authority for their requests, beside the system's
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    http_ca: Vec<PathBuf>,
}

impl GrantOptions {
    /// One of these flags that was given.
    pub fn any_given(&self) -> Option<&'static str> {
        let counts = [
            ("--dir", self.dir.len()),
            ("--env", self.env.len()),
            ("--setting", self.setting.len()),
            ("--allow-http", self.allow_http.len()),
            ("--http-ca", self.http_ca.len()),
        ];
        (counts.into_iter()).find_map(|(flag, count)| (count > 0).then_some(flag))
    }

    /// The names of the packages that get the grants. One that cannot be read fails when it loads.
    pub fn grantees(&self, paths: &[PathBuf]) -> Result<Vec<String>, Exit> {
        match self.any_given() {
            None => Ok(Vec::new()),
            Some(flag) if paths.is_empty() => Err(Exit::Usage(format!(
                "{flag} is for the packages named on this command line, and there are none; \
                 for an installed package, use --config"
            ))),
            Some(_) => {
                let packages = paths.iter().filter_map(|path| Package::open(path).ok());
                Ok(packages.map(|it| it.name().to_owned()).collect())
            }
        }
    }

    pub fn add_to(&self, config: &mut Config, package: &str) -> Result<(), Exit> {
        for text in &self.dir {
            let (host, guest) = folder(text)?;
            (config.grant_dir(package, host.as_ref(), &guest)).map_err(|problem| {
                // Docker parts the two paths with one colon.
                let example = match host.split_once(":/") {
                    Some((host, guest)) => format!("{host}::/{guest}"),
                    None => format!("{host}::/files"),
                };
                let help = format!(
                    "name a folder that exists, and where guests see it: `--dir {example}`"
                );
                usage("--dir", problem.with_help(help))
            })?;
        }
        for (index, text) in self.env.iter().enumerate() {
            let (name, value) = name_and_value("--env", index, text)?;
            (config.set_env(package, name, &value)).map_err(|it| usage("--env", it))?;
        }
        for (index, text) in self.setting.iter().enumerate() {
            let (key, value) = name_and_value("--setting", index, text)?;
            (config.set_setting(package, key, &value)).map_err(|it| usage("--setting", it))?;
        }
        for rule in &self.allow_http {
            (config.allow_http(package, rule)).map_err(|it| usage("--allow-http", it))?;
        }
        for file in &self.http_ca {
            (config.add_http_ca(package, file)).map_err(|it| usage("--http-ca", it))?;
        }
        Ok(())
    }
}

fn usage(flag: &str, problem: Problem) -> Exit {
    let help = problem.help().unwrap_or_default();
    Exit::Usage(format!("{flag}: {}; {help}", problem.message()))
}

/// The folder on this machine, and where guests see it. Their working folder is `/`, so a relative
/// path means the same to them as it does here.
fn folder(text: &str) -> Result<(&str, String), Exit> {
    let (host, guest) = text.split_once("::").unwrap_or((text, text));
    if Path::new(guest)
        .components()
        .any(|it| it == Component::ParentDir)
    {
        return Err(Exit::Usage(format!(
            "--dir: guests cannot see a folder at a path with `..`; write `--dir {host}::/files`"
        )));
    }
    Ok((host, format!("/{}", guest.trim_start_matches('/'))))
}

/// `index` counts the uses of this flag, since `text` may be a secret that was given by mistake.
fn name_and_value<'a>(flag: &str, index: usize, text: &'a str) -> Result<(&'a str, String), Exit> {
    let value = match text.split_once('=') {
        Some(("", _)) => return Err(Exit::Usage(format!("{flag} needs a name before its `=`"))),
        Some((name, value)) => return Ok((name, value.to_owned())),
        None => std::env::var(text),
    };
    let value = value.map_err(|_| {
        Exit::Usage(format!(
            "{flag} number {} has no `=`, and the variable that it names is not set or is not \
             UTF-8; set that, or write `{flag} NAME=VALUE`",
            index + 1
        ))
    })?;
    Ok((text, value))
}
