//! Reading the operator's file into a [`Config`].

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use bindery_manager::{DenyRule, RestartPolicy};

use super::limits::{LIMITS, Owner};
use super::network::Pattern;
use super::secrets::redact;
use super::{Config, DirGrant, Mention, Mentioned, Network, PackageConfig, Secret, Timeouts};
use crate::manifest::names;
use crate::problem::{Problem, Problems, quoted};
use crate::source::reader::{self, Shape, Table, Value};
use crate::source::{Source, Spanned};

const TOP: Shape = Shape::new(
    "the top level",
    &["users", "limits", "timeouts", "restart", "package", "deny"],
);
const TIMEOUTS: Shape = Shape::new(
    "[timeouts]",
    &[
        "call",
        "foreground",
        "background",
        "process-start",
        "shutdown",
        "lease",
    ],
);
const RESTART: Shape = Shape::new(
    "[restart]",
    &["delay", "factor", "max-delay", "reset-after", "crash-limit"],
);
const PACKAGE: Shape = Shape::new(
    "[package.\"NAME\"]",
    &[
        "grant", "dirs", "env", "network", "dns", "limits", "timeouts",
    ],
)
.stray_table_help("put a package's name in quotes, as in [package.\"com.example.calc\"]");
const DIR: Shape = Shape::new("an item of `dirs`", &["host", "guest", "read-only"]);
const DENY: Shape = Shape::new("[[deny]]", &["caller", "service"]);
const SHAPES: &[&Shape] = &[&TOP, &LIMITS, &TIMEOUTS, &RESTART, &PACKAGE, &DIR, &DENY];

pub(super) fn redacted(text: &str) -> String {
    redact(text, SHAPES)
}

/// Relative folders start from `base`.
pub(super) fn config(source: Result<Source, Problem>, base: &Path) -> Result<Config, Problems> {
    let source = &source
        .map_err(|problem| problem.redacted(redacted))?
        .redacted(redacted);
    reader::read(source, SHAPES, |top| {
        let mut mentions = Vec::new();
        let mut mention = |package: &str, what, span| {
            mentions.push(Mention {
                package: package.to_owned(),
                what,
                source: source.clone(),
                span,
            });
        };
        let mut config = Config::default();
        if let Some(list) = top.get("users") {
            config.users = users(list);
        }
        config.limits.overlay(top.get("limits"), Owner::Host);
        if let Some(table) = top.get("timeouts").and_then(|value| value.table(&TIMEOUTS)) {
            config.timeouts = timeouts(&table, config.timeouts);
        }
        if let Some(table) = top.get("restart").and_then(|value| value.table(&RESTART)) {
            config.restart = restart(&table, config.restart);
        }
        let packages = top.map("package", |entry| {
            let (name, table) = (entry.key(names::package), entry.table(&PACKAGE)?);
            let grant = table.list("grant", |item| item.spanned(names::tag));
            let settings = package(&table, &grant, &config, base);
            let name = name?;
            mention(&name.value, Mentioned::Section, name.span);
            for Spanned { value, span } in grant {
                mention(&name.value, Mentioned::Grant(value), span);
            }
            Some((name.value, settings))
        });
        config.packages.extend(packages);
        for (caller, target) in top.list("deny", deny) {
            let (package, service) = match target.value.split_once('/') {
                Some((package, service)) => (package, Some(service.to_owned())),
                None => (&*target.value, None),
            };
            mention(&caller.value, Mentioned::DeniedCaller, caller.span);
            mention(package, Mentioned::DeniedService(service), target.span);
            config.deny.push(DenyRule {
                caller: caller.value,
                service: target.value,
            });
        }
        mentions.retain(|it| it.package != "*");
        config.mentions = mentions;
        config
    })
}

fn users(list: Value<'_>) -> Vec<u32> {
    if list.is_empty_list() {
        list.refuse("with no users, nothing can run", "write `users = [0]`");
    }
    let mut seen = HashSet::new();
    list.list(|item| {
        let user = item.count(0..=u32::MAX)?;
        if !seen.insert(user) {
            item.refuse(format!("user {user} is listed twice"), "remove one");
        }
        Some(user)
    })
}

fn timeouts(table: &Table<'_>, default: Timeouts) -> Timeouts {
    let time = |key| table.get(key)?.duration();
    Timeouts {
        call: time("call").unwrap_or(default.call),
        foreground: time("foreground").unwrap_or(default.foreground),
        background: time("background").unwrap_or(default.background),
        process_start: time("process-start").unwrap_or(default.process_start),
        shutdown: time("shutdown").unwrap_or(default.shutdown),
        lease: time("lease").unwrap_or(default.lease),
    }
}

fn restart(table: &Table<'_>, default: RestartPolicy) -> RestartPolicy {
    let time = |key| table.get(key)?.duration();
    let count = |key, most| table.get(key)?.count(1..=most);
    // A default gives way to the value that was stated.
    let (delay, max_delay) = match (time("delay"), time("max-delay")) {
        (Some(delay), Some(max_delay)) => (delay, max_delay),
        (Some(delay), None) => (delay, default.max_delay.max(delay)),
        (None, Some(max_delay)) => (default.delay.min(max_delay), max_delay),
        (None, None) => (default.delay, default.max_delay),
    };
    if let Some(value) = table.get("delay").filter(|_| delay > max_delay) {
        value.refuse(
            "`delay` is longer than `max-delay`",
            "shorten `delay` or lengthen `max-delay`",
        );
    }
    RestartPolicy {
        delay,
        factor: count("factor", 100).unwrap_or(default.factor),
        max_delay,
        reset_after: time("reset-after").unwrap_or(default.reset_after),
        crash_limit: count("crash-limit", 1_000_000).unwrap_or(default.crash_limit),
    }
}

fn package(
    table: &Table<'_>,
    grant: &[Spanned<String>],
    host: &Config,
    base: &Path,
) -> PackageConfig {
    let mut limits = host.limits;
    limits.overlay(table.get("limits"), Owner::Package);
    let times = table.get("timeouts").and_then(|it| it.table(&TIMEOUTS));
    let mut mounted = HashSet::new();
    PackageConfig {
        grant: grant.iter().map(|it| it.value.clone()).collect(),
        dirs: table.list("dirs", |item| {
            dir_grant(&item.table(&DIR)?, base, &mut mounted)
        }),
        env: table.map("env", |entry| {
            // A bad name may hold the value too, and a message about the value would quote it.
            let name = entry.key(variable_name)?;
            Some((name.value, entry.text(variable_value)?))
        }),
        network: Network(table.list("network", |item| item.text(Pattern::parse))),
        dns: table.flag("dns"),
        limits,
        timeouts: times.map_or(host.timeouts, |it| package_timeouts(&it, host.timeouts)),
    }
}

fn package_timeouts(table: &Table<'_>, host: Timeouts) -> Timeouts {
    for key in ["shutdown", "lease"] {
        if let Some(value) = table.get(key) {
            value.refuse_key(
                format!("`{key}` is for the whole host, so one package cannot have its own"),
                "move it to [timeouts]",
            );
        }
    }
    timeouts(table, host)
}

fn dir_grant(table: &Table<'_>, base: &Path, mounted: &mut HashSet<String>) -> Option<DirGrant> {
    let host = table.require("host", "`host = \"./photos\"`, the folder on this machine");
    let host = host.and_then(|value| value.text(|text| host_folder(base, text)));
    let guest = table.require("guest", "`guest = \"/photos\"`, where the package sees it");
    let guest = guest.and_then(|value| value.text(|text| guest_folder(text, mounted)));
    let read_only = table.flag("read-only");
    Some(DirGrant {
        host: host?,
        guest: guest?,
        read_only,
    })
}

fn host_folder(base: &Path, text: &str) -> Result<PathBuf, Problem> {
    if text.is_empty() {
        return Err(Problem::new("the folder's path is empty")
            .with_help("write \".\" to grant the folder of this file"));
    }
    let path = base.join(text);
    let cause = match path.canonicalize() {
        Ok(folder) if folder.is_dir() => return Ok(folder),
        Ok(_) => "it is not a folder".to_owned(),
        Err(error) => error
            .kind()
            .to_string()
            .replace("entity not found", "it does not exist"),
    };
    let help = if text.starts_with('~') || text.contains('$') {
        "write the path in full: `~` and variables are not expanded"
    } else {
        "make the folder, or correct the path; a relative one starts from this file's folder"
    };
    Err(Problem::new(format!(
        "cannot grant {}: {cause}",
        quoted(&path.to_string_lossy())
    ))
    .with_help(help))
}

fn guest_folder(text: &str, mounted: &mut HashSet<String>) -> Result<String, Problem> {
    let parts: Vec<&str> = text
        .split('/')
        .filter(|part| !matches!(*part, "" | "."))
        .collect();
    let path = format!("/{}", parts.join("/"));
    let (fault, cure) = if !text.starts_with('/') || parts.contains(&"..") || text.contains('\0') {
        ("is not a plain absolute path", "write it as in \"/photos\"")
    } else if parts.first() == Some(&"data") {
        (
            "would hide the package's own /data",
            "choose a path outside /data",
        )
    } else if !mounted.insert(path.clone()) {
        (
            "already has a folder",
            "give each folder a `guest` path of its own",
        )
    } else {
        return Ok(path);
    };
    Err(Problem::new(format!("{} {fault}", quoted(text))).with_help(cure))
}

fn variable_name(text: &str) -> Result<String, Problem> {
    if text.is_empty() || text.contains(['=', '\0']) {
        return Err(
            Problem::new("a variable's name cannot be empty, or hold `=` or a zero byte")
                .with_help("write `env = { KEY = \"value\" }`"),
        );
    }
    Ok(text.to_owned())
}

fn variable_value(text: &str) -> Result<Secret, Problem> {
    if text.contains('\0') {
        return Err(Problem::new("a variable cannot hold a zero byte").with_help("remove it"));
    }
    Ok(text.into())
}

/// A rule's caller and service.
fn deny(value: Value<'_>) -> Option<(Spanned<String>, Spanned<String>)> {
    let table = value.table(&DENY)?;
    let caller = table.require(
        "caller",
        "`caller = \"PACKAGE\"`, or \"*\" for every package",
    );
    let caller = caller.and_then(|value| value.spanned(any_package));
    let target = table.require(
        "service",
        "`service = \"PACKAGE/SERVICE\"`, \"PACKAGE\" or \"*\"",
    );
    let service = target?.spanned(any_service)?;
    Some((caller?, service))
}

fn any_service(text: &str) -> Result<String, Problem> {
    match text.split_once('/') {
        Some((package, "*")) => any_package(package),
        None | Some(("*", _)) => any_package(text),
        Some(_) => names::service(text).map(|name| name.to_string()),
    }
}

fn any_package(text: &str) -> Result<String, Problem> {
    match text {
        "*" => Ok(text.to_owned()),
        _ if text.contains('*') => Err(Problem::new(format!(
            "{} is not a package name",
            quoted(text)
        ))
        .with_help("`*` stands only for a whole name; write one rule for each package")),
        _ => names::package(text),
    }
}
