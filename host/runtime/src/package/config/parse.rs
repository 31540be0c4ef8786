//! Reading the operator's file into a [`HostConfig`].

use std::collections::HashSet;
use std::path::Path;

use bindery_manager::{DenyRule, RestartPolicy};

use super::limits::{LIMITS, Scope};
use super::{
    Grants, HostConfig, Mention, Mentioned, PackageConfig, Section, Timeouts, Trust, listen,
};
use crate::model::{Problem, Problems, Source, Spanned, not_a};
use crate::package::manifest::names;
use crate::package::toml::reader::{self, Shape, Table, Value};

const TOP: Shape = Shape::new(
    "the top level",
    &[
        "users", "limits", "timeouts", "restart", "package", "deny", "listen", "metrics", "trust",
    ],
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
        "idle",
        "http-connection",
    ],
);
const RESTART: Shape = Shape::new(
    "[restart]",
    &["delay", "factor", "max-delay", "reset-after", "crash-limit"],
);
const DENY: Shape = Shape::new("[[deny]]", &["caller", "service"]);

/// Every table and key of the file, those of the capabilities included.
pub(crate) struct Schema {
    sections: Vec<&'static Section>,
    package: &'static Shape,
    /// The top level comes first.
    pub(super) shapes: Vec<&'static Shape>,
    /// The keys whose values are secrets, such as `env`.
    pub(super) secret_keys: Vec<&'static str>,
}

impl Schema {
    /// Create only one schema, since it leaks memory.
    pub fn new(sections: Vec<&'static Section>) -> Self {
        let keys = sections.iter().flat_map(|section| section.keys);
        let keys = (["grant"].iter().chain(keys)).chain(&["limits", "timeouts"]);
        let package = Shape::new("[package.\"NAME\"]", Vec::from_iter(keys.copied()).leak())
            .stray_table_help(
                "put a package's name in quotes, as in [package.\"com.example.calc\"]",
            );
        let package = &*Box::leak(Box::new(package));
        let mut shapes = vec![&TOP, &LIMITS, &TIMEOUTS, &RESTART, package];
        shapes.extend(sections.iter().flat_map(|section| section.shapes));
        shapes.extend([&DENY, &listen::LISTEN, &listen::METRICS]);
        let secret_keys = sections.iter().flat_map(|section| section.secret_keys);
        Self {
            secret_keys: secret_keys.copied().collect(),
            sections,
            package,
            shapes,
        }
    }

    /// Relative folders start from `base`.
    pub fn read(
        &'static self,
        source: Result<Source, Problem>,
        base: &Path,
    ) -> Result<HostConfig, Problems> {
        let redacted = |text: &str| self.redact(text);
        let source = &source
            .map_err(|problem| problem.redacted(redacted))?
            .redacted(redacted);
        reader::read(source, &self.shapes, |top| {
            let mut mentions = Vec::new();
            let mut mention = |package: &str, what, span| {
                mentions.push(Mention {
                    package: package.to_owned(),
                    what,
                    source: source.clone(),
                    span,
                });
            };
            let mut config = HostConfig::default();
            if let Some(list) = top.get("users") {
                config.users = users(list);
            }
            config.limits.overlay(top.get("limits"), Scope::Host);
            if let Some(table) = top.get("timeouts").and_then(|value| value.table(&TIMEOUTS)) {
                config.timeouts = timeouts(&table, config.timeouts);
            }
            if let Some(table) = top.get("restart").and_then(|value| value.table(&RESTART)) {
                config.restart = restart(&table, config.restart);
            }
            let packages = top.map("package", |entry| {
                let (name, table) = (entry.key(names::package), entry.table(self.package)?);
                let grant = table.list("grant", |item| item.spanned(names::tag));
                let settings = self.package(&table, &grant, &config, base);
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
            (config.listeners, config.metrics) = listen::read(&top, |Spanned { value, span }| {
                mention(&value.package, Mentioned::Route(value.name), span);
            });
            config.trust = Trust::read(&top, base);
            mentions.retain(|it| it.package != "*");
            config.mentions = mentions;
            config
        })
    }

    fn package(
        &self,
        table: &Table<'_>,
        grant: &[Spanned<String>],
        host: &HostConfig,
        base: &Path,
    ) -> PackageConfig {
        let mut limits = host.limits;
        limits.overlay(table.get("limits"), Scope::Package);
        let times = table.get("timeouts").and_then(|it| it.table(&TIMEOUTS));
        let grants = self.sections.iter().map(|it| (it.read)(table, base));
        PackageConfig {
            permissions: grant.iter().map(|it| it.value.clone()).collect(),
            grants: Grants(grants.collect()),
            limits,
            timeouts: times.map_or(host.timeouts, |it| package_timeouts(&it, host.timeouts)),
        }
    }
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
        idle: time("idle").unwrap_or(default.idle),
        http_connection: time("http-connection").unwrap_or(default.http_connection),
    }
}

fn restart(table: &Table<'_>, default: RestartPolicy) -> RestartPolicy {
    let time = |key| table.get(key)?.duration();
    let count = |key, max| table.get(key)?.count(1..=max);
    // If only one is set, adjust the other's default so that `delay <= max_delay`.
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

fn package_timeouts(table: &Table<'_>, host: Timeouts) -> Timeouts {
    for key in ["shutdown", "lease", "http-connection"] {
        if let Some(value) = table.get(key) {
            value.refuse_key(
                format!("`{key}` is for the whole host, so one package cannot have its own"),
                "move it to [timeouts]",
            );
        }
    }
    timeouts(table, host)
}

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
        _ if text.contains('*') => {
            let help = "`*` stands only for a whole name; write one rule for each package";
            Err(not_a("a package name", text, help))
        }
        _ => names::package(text),
    }
}
