//! Reading `bindery.toml` into a [`Manifest`].

use std::collections::HashSet;

use super::{Activity, Build, Manifest, Service, UNVERSIONED, Use, names};
use crate::model::{Problem, Problems, Source, Spanned, not_a, quoted};
use crate::package::toml::reader;
use crate::package::toml::reader::{Shape, Table, Value};

const TOP: Shape = Shape::new(
    "the top level",
    &["package", "build", "uses", "activity", "service"],
);
const PACKAGE: Shape = Shape::new(
    "[package]",
    &["name", "version", "uses-permissions", "assets"],
);
const USE: Shape = Shape::new(
    "a line of [uses]",
    &["service", "interface", "function", "optional"],
);
const BUILD: Shape = Shape::new("[build]", &["command", "tools"]);
const ACTIVITY: Shape = Shape::new("[[activity]]", &["name", "component", "process"]);
const SERVICE: Shape = Shape::new(
    "[[service]]",
    &[
        "name",
        "component",
        "process",
        "exported",
        "permission",
        "actions",
        "categories",
        "schemes",
        "mime-types",
        "interfaces",
        "isolated",
        "external",
        "single-user",
        "autostart",
        "reentrant",
        "workers",
        "reuse",
    ],
);
const SHAPES: &[&Shape] = &[&TOP, &PACKAGE, &BUILD, &ACTIVITY, &SERVICE, &USE];

const MAX_WORKERS: u32 = 10_000;

pub(super) fn manifest(source: &Source) -> Result<Manifest, Problems> {
    reader::read(source, SHAPES, |top| {
        let header = top.require("package", "a [package] table with a `name`");
        let mut manifest = header.and_then(package).unwrap_or_default();
        manifest.build = top.get("build").and_then(build);
        manifest.uses = top.map("uses", use_line);

        let package = manifest.name.value.as_str();
        let mut taken = HashSet::new();
        manifest.activities = top.list("activity", |item| {
            Some(entry(&item.table(&ACTIVITY)?, package, &mut taken))
        });
        taken.clear();
        manifest.services = top.list("service", |item| {
            Some(service(&item.table(&SERVICE)?, package, &mut taken))
        });

        let declares = |key| {
            top.get(key)
                .map_or(top.mentions(key), |list| !list.is_empty_list())
        };
        if !declares("activity") && !declares("service") {
            top.refuse(
                "this package has nothing to run",
                "add a [[service]] or an [[activity]], with a `name` and a `component`",
            );
        }
        manifest
    })
}

fn package(value: Value<'_>) -> Option<Manifest> {
    let table = value.table(&PACKAGE)?;
    let name = table.require("name", "`name = \"com.example.calc\"`");
    let version = table
        .get("version")
        .and_then(|version| version.text(names::version));
    Some(Manifest {
        name: name
            .and_then(|name| name.spanned(names::guest_package))
            .unwrap_or_default(),
        version: version.unwrap_or_else(|| UNVERSIONED.to_owned()),
        uses_permissions: table.list("uses-permissions", |item| item.text(names::tag)),
        assets: (table.get("assets")).and_then(|path| path.spanned(names::assets_path)),
        ..Manifest::default()
    })
}

fn build(value: Value<'_>) -> Option<Build> {
    let table = value.table(&BUILD)?;
    let tools = table.map("tools", |tool| {
        let (name, install) = (tool.key(program), tool.text(shell_command));
        Some((name?.value, install?))
    });
    let command = table.require(
        "command",
        "`command = \"...\"`, the shell command that builds the components",
    );
    Some(Build {
        command: command?.text(shell_command)?,
        tools,
    })
}

fn shell_command(text: &str) -> Result<String, Problem> {
    if text.trim().is_empty() || text.contains('\0') {
        return Err(not_a("a command", text, "write it as you would in a shell"));
    }
    Ok(text.to_owned())
}

fn program(text: &str) -> Result<String, Problem> {
    if text.is_empty()
        || !text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "_-+./".contains(c))
    {
        let help = "give the name that the build command calls it by, such as `cargo`";
        return Err(not_a("the name of a program", text, help));
    }
    Ok(text.to_owned())
}

fn use_line(line: Value<'_>) -> Option<Use> {
    let import = line.key(|text| {
        if text.starts_with("bindery:os/") {
            return Err(
                Problem::new(format!("the host itself provides {}", quoted(text)))
                    .with_help("remove this line"),
            );
        }
        names::wit_name(text)
    });
    if !line.is_table() {
        let provider = line.spanned(names::service);
        return Some(Use {
            import: import?,
            provider: provider?,
            interface: None,
            function: None,
            optional: false,
        });
    }
    let table = line.table(&USE)?;
    let provider = table.require("service", "`service = \"PACKAGE/SERVICE\"`");
    let provider = provider.and_then(|it| it.spanned(names::service));
    let interface = (table.get("interface")).and_then(|it| it.text(names::wit_name));
    let function = (table.get("function")).and_then(|it| it.spanned(names::wit_name));
    let optional = table.flag("optional");
    Some(Use {
        import: import?,
        provider: provider?,
        interface,
        function,
        optional,
    })
}

/// Reads the keys that a service shares with an activity. `taken` holds the earlier names.
fn entry(table: &Table<'_>, package: &str, taken: &mut HashSet<String>) -> Activity {
    let unique_name = |text: &str| {
        if !taken.insert(text.to_owned()) {
            return Err(
                Problem::new(format!("the name {} is used twice", quoted(text)))
                    .with_help("rename one of them"),
            );
        }
        names::entry(text)
    };
    let name = table.require("name", "`name = \"main\"`");
    let component = table.require("component", "`component = \"main.wasm\"`");
    // A process's name can be checked only against a valid package name.
    let process = table.get("process").filter(|_| !package.is_empty());
    Activity {
        name: name
            .and_then(|name| name.spanned(unique_name))
            .unwrap_or_default(),
        component: component
            .and_then(|path| path.spanned(names::component_path))
            .unwrap_or_default(),
        process: process
            .and_then(|process| process.text(|text| names::process(package, text)))
            .unwrap_or_else(|| package.to_owned()),
    }
}

fn service(table: &Table<'_>, package: &str, taken: &mut HashSet<String>) -> Service {
    let Activity {
        name,
        component,
        process,
    } = entry(table, package, taken);
    let service = Service {
        name,
        component,
        process,
        exported: table.flag("exported"),
        permission: table
            .get("permission")
            .and_then(|value| value.text(names::tag)),
        actions: table.list("actions", |item| item.text(names::tag)),
        categories: table.list("categories", |item| item.text(names::tag)),
        schemes: table.list("schemes", |item| item.text(names::scheme)),
        mime_types: table.list("mime-types", |item| item.text(names::mime_type)),
        interfaces: table.get("interfaces").map(interfaces),
        isolated: table.flag("isolated"),
        external: table.flag("external"),
        single_user: table.flag("single-user"),
        autostart: table.flag("autostart"),
        reentrant: table.get("reentrant").and_then(|value| value.boolean()),
        workers: (table.get("workers")).and_then(|it| it.with_span(it.count(1..=MAX_WORKERS))),
        reuse: table.get("reuse").and_then(|it| it.with_span(it.boolean())),
    };
    refuse_conflicts(table, &service);
    service
}

fn interfaces(list: Value<'_>) -> Vec<Spanned<String>> {
    let mut seen = HashSet::new();
    list.list(|item| {
        item.spanned(|text| {
            if !seen.insert(text.to_owned()) {
                return Err(Problem::new(format!("{} is listed twice", quoted(text)))
                    .with_help("remove one"));
            }
            names::wit_name(text)
        })
    })
}

fn refuse_conflicts(table: &Table<'_>, service: &Service) {
    let conflicts = [
        (
            "process",
            service.isolated,
            "an isolated service has a process to itself, so it cannot name one",
            "remove `process` or `isolated`",
        ),
        (
            "external",
            service.external && !(service.isolated && service.exported),
            "an external service must also be isolated and exported",
            "set `isolated = true` and `exported = true`",
        ),
        (
            "autostart",
            service.external && service.autostart,
            "an external service runs only for a package that binds it, so it cannot start by itself",
            "remove `autostart` or `external`",
        ),
    ];
    for (key, holds, message, help) in conflicts {
        if let Some(value) = table.get(key).filter(|_| holds) {
            value.refuse_key(message, help);
        }
    }
}
