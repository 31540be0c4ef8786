//! All of the host's records, for people to read.

use bindery::snapshot::{Bar, BindingRecord, ConnectionRecord, ServiceRecord, Snapshot};
use bindery::{Event, visible};

use super::ps;
use super::table::Column::{Left, Right};
use super::table::table;
use super::text::{counted, frames, name_and_pid, of_user, service_name, short_duration};

/// A section for each kind of record that the host has any of.
pub(crate) fn dump(snapshot: &Snapshot) -> String {
    let Snapshot {
        services,
        activities,
        other_connections,
        barred,
        deaths,
        leaks,
        ..
    } = snapshot;
    let past = |events: &[Event]| {
        events
            .iter()
            .flat_map(|event| past_event(event, snapshot))
            .collect()
    };
    let sections = [
        ("Processes", unless_empty(ps::lines(snapshot))),
        (
            "Activities",
            activities
                .iter()
                .map(|it| format!("{} in process {}", it.name, it.pid))
                .collect(),
        ),
        ("Services", draw(services.iter().map(service))),
        (
            "Connections to other hosts",
            draw(without_local_service(other_connections, true)),
        ),
        (
            "Dead connections, still bound",
            draw(without_local_service(other_connections, false)),
        ),
        (
            "Pending restarts",
            services.iter().filter_map(restart).collect(),
        ),
        ("Barred", barred.iter().map(bar).collect()),
        ("Recent deaths", past(deaths)),
        ("Leaked connections", past(leaks)),
        ("Usage", unless_empty(usage(snapshot))),
        ("Calls", unless_empty(calls(snapshot))),
    ];
    let packages = snapshot.packages.iter().flat_map(|package| {
        let lines = (package.capability_notes.iter()).map(|line| format!("  gets {line}"));
        [format!("{} {}", package.name, package.version)]
            .into_iter()
            .chain(lines)
    });
    let mut out = format!("Host up for {}\n", short_duration(snapshot.time));
    if sections.iter().all(|(_, lines)| lines.is_empty()) {
        out += "Nothing has run yet.\n";
    }
    let sections = (sections.into_iter()).chain([("Packages", packages.collect())]);
    for (title, lines) in sections.filter(|(_, lines)| !lines.is_empty()) {
        out += &format!("\n{title}\n");
        out.extend(lines.iter().map(|line| format!("  {}\n", visible(line))));
    }
    out
}

/// Drops a table that has only its heading.
fn unless_empty(table: Vec<String>) -> Vec<String> {
    if table.len() > 1 { table } else { Vec::new() }
}

struct Tree(String, Vec<Tree>);

fn draw(trees: impl Iterator<Item = Tree>) -> Vec<String> {
    trees.flat_map(Tree::lines).collect()
}

impl Tree {
    fn lines(self) -> Vec<String> {
        let Self(label, children) = self;
        let mut lines = vec![label];
        let count = children.len();
        for (index, child) in children.into_iter().enumerate() {
            let (mut lead, rest) = if index + 1 == count {
                ("└─ ", "   ")
            } else {
                ("├─ ", "│  ")
            };
            for line in child.lines() {
                lines.push(format!("{lead}{line}"));
                lead = rest;
            }
        }
        lines
    }
}

fn service(service: &ServiceRecord) -> Tree {
    let mut label = format!("{}: {}", service_name(service), service.state);
    if let Some(pid) = service.pid {
        label += &format!(" in {}[{pid}]", service.process);
    }
    if service.started {
        label += ", started";
    }
    if service.restarts > 0 {
        label += &format!(", {}", counted(service.restarts.into(), "restart"));
    }
    Tree(label, service.bindings.iter().map(binding).collect())
}

fn binding(binding: &BindingRecord) -> Tree {
    let label = match binding.intent().as_str() {
        "" => format!("binding: {}", binding.state),
        intent => format!("binding {{{intent}}}: {}", binding.state),
    };
    let clients = binding.connections.chunk_by(|a, b| a.client == b.client);
    Tree(label, clients.map(client).collect())
}

fn client(connections: &[ConnectionRecord]) -> Tree {
    let label = format!("client {}", name_and_pid(&connections[0].client));
    Tree(label, connections.iter().map(connection).collect())
}

fn connection(connection: &ConnectionRecord) -> Tree {
    let ConnectionRecord {
        connection: number,
        state,
        flags,
        age,
        ..
    } = connection;
    let mut label = format!(
        "connection {number}: {state}, bound {} ago",
        short_duration(*age)
    );
    label.extend(flags.iter().map(|flag| format!(", {flag}")));
    Tree(label, Vec::new())
}

/// Draws connections with no service record here: those to other hosts if `remote`, else the rest.
fn without_local_service(
    connections: &[ConnectionRecord],
    remote: bool,
) -> impl Iterator<Item = Tree> {
    connections
        .iter()
        .filter(move |it| it.host.is_some() == remote)
        .map(|it| {
            let host = it
                .host
                .as_ref()
                .map(|host| format!(" on {host}"))
                .unwrap_or_default();
            Tree(
                format!("{}{host}", it.service),
                vec![client(std::slice::from_ref(it))],
            )
        })
}

fn restart(service: &ServiceRecord) -> Option<String> {
    let due_in = short_duration(service.restart_in?);
    Some(format!("{} in {due_in}", service_name(service)))
}

fn bar(bar: &Bar) -> String {
    let whom = bar.caller.as_deref().unwrap_or("all packages");
    format!(
        "{}{} is closed to {whom} for {}",
        bar.process,
        of_user(bar.user),
        short_duration(bar.ends_in)
    )
}

fn past_event(event: &Event, snapshot: &Snapshot) -> Vec<String> {
    let process = event.process.as_deref().map_or("host".into(), name_and_pid);
    let ago = short_duration(snapshot.time.saturating_sub(event.time));
    let mut lines = vec![format!("{ago} ago, {process}: {}", event.kind)];
    lines.extend(frames(event).map(|frame| format!("    {frame}")));
    lines
}

fn usage(snapshot: &Snapshot) -> Vec<String> {
    let rows = snapshot.usage.iter().map(|it| {
        [
            it.client.clone(),
            it.service.clone(),
            it.binds.to_string(),
            it.open.to_string(),
            short_duration(it.bound_for),
        ]
    });
    table(
        [
            Left("CLIENT"),
            Left("SERVICE"),
            Right("BINDS"),
            Right("OPEN"),
            Right("BOUND FOR"),
        ],
        rows,
    )
}

fn calls(snapshot: &Snapshot) -> Vec<String> {
    let rows = snapshot.calls.iter().map(|it| {
        [
            it.caller.clone(),
            it.callee.clone(),
            it.calls.to_string(),
            it.errors.to_string(),
            it.dropped.to_string(),
        ]
    });
    table(
        [
            Left("CALLER"),
            Left("CALLEE"),
            Right("CALLS"),
            Right("ERRORS"),
            Right("DROPPED"),
        ],
        rows,
    )
}
