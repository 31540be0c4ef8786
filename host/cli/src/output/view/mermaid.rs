//! Who is bound to whom, as a Mermaid flowchart.

use std::collections::HashMap;

use bindery::snapshot::{ConnectionRecord, Snapshot};
use bindery::{Identity, visible};

use super::text::{name_and_pid, service_name};

/// A box for each process, which holds its services, and an arrow for each connection.
pub(crate) fn mermaid(snapshot: &Snapshot) -> String {
    let mut graph = Graph::default();
    let mut nodes_by_pid = HashMap::<u64, Vec<String>>::new();
    for (index, activity) in snapshot.activities.iter().enumerate() {
        let node = format!("a{index}[{}]", label(&[&activity.name, "activity"]));
        nodes_by_pid.entry(activity.pid).or_default().push(node);
    }
    for (index, service) in snapshot.services.iter().enumerate() {
        let started = if service.started { ", started" } else { "" };
        let state = format!("{}{started}", service.state);
        let node = format!("s{index}([{}])", label(&[&service_name(service), &state]));
        match service.pid {
            Some(pid) => nodes_by_pid.entry(pid).or_default().push(node),
            None => graph.lines.push(node),
        }
    }
    for process in &snapshot.processes {
        let identity = &process.identity;
        let local = identity.remote_host.is_none();
        let inside = local.then(|| nodes_by_pid.remove(&identity.pid)).flatten();
        graph.add_process(identity, inside.unwrap_or_default());
    }
    let mut orphans: Vec<_> = nodes_by_pid.into_values().flatten().collect();
    orphans.sort();
    graph.lines.extend(orphans);

    for (index, service) in snapshot.services.iter().enumerate() {
        for connection in service
            .bindings
            .iter()
            .flat_map(|binding| &binding.connections)
        {
            graph.connect(connection, &format!("s{index}"), service.pid);
        }
    }
    let mut absent = HashMap::new();
    for connection in &snapshot.other_connections {
        let next = absent.len();
        let id = absent
            .entry((&connection.service, &connection.host))
            .or_insert_with(|| {
                let location = connection
                    .host
                    .as_ref()
                    .map_or("gone".into(), |host| format!("on {host}"));
                graph.lines.push(format!(
                    "x{next}([{}])",
                    label(&[&connection.service, &location])
                ));
                format!("x{next}")
            });
        graph.connect(connection, id, None);
    }
    let body: String = graph
        .lines
        .iter()
        .map(|line| format!("    {line}\n"))
        .collect();
    format!("flowchart LR\n{body}")
}

#[derive(Default)]
struct Graph<'a> {
    lines: Vec<String>,
    processes: HashMap<(Option<&'a str>, u64), String>,
}

impl<'a> Graph<'a> {
    /// Returns the id of the process's box, which is drawn only once.
    fn add_process(&mut self, process: &'a Identity, inside: Vec<String>) -> String {
        let next = self.processes.len();
        let key = (process.remote_host.as_deref(), process.pid);
        let id = self.processes.entry(key).or_insert_with(|| {
            let node = format!("p{next}[{}]", label(&[&name_and_pid(process)]));
            if inside.is_empty() {
                self.lines.push(node);
            } else {
                self.lines.push(format!("subgraph {node}"));
                self.lines
                    .extend(inside.iter().map(|node| format!("    {node}")));
                self.lines.push("end".into());
            }
            format!("p{next}")
        });
        id.clone()
    }

    fn connect(&mut self, connection: &'a ConnectionRecord, service: &str, pid: Option<u64>) {
        let client = &connection.client;
        // Mermaid cannot draw an arrow from a box to something inside it, so this one is a loop.
        let (client, note) = if client.remote_host.is_none() && pid == Some(client.pid) {
            (service.to_owned(), "from its own process")
        } else {
            (self.add_process(client, Vec::new()), "")
        };
        let arrow = if connection.state == "connected" {
            "-->"
        } else {
            "-.->"
        };
        let label = label(&[&connection.state, &connection.flags.join(", "), note]);
        self.lines
            .push(format!("{client} {arrow}|{label}| {service}"));
    }
}

/// A quoted label. Anything that Mermaid or HTML could parse as syntax is escaped as an entity.
fn label(lines: &[&str]) -> String {
    let plain = |c: char| c.is_alphanumeric() || " .,-/".contains(c);
    let entities = |line: &&str| -> String {
        let entity = |c| {
            if plain(c) {
                String::from(c)
            } else {
                format!("#{};", u32::from(c))
            }
        };
        visible(line).chars().map(entity).collect()
    };
    let lines: Vec<_> = lines
        .iter()
        .filter(|line| !line.is_empty())
        .map(entities)
        .collect();
    // Mermaid reads `fa:fa-x` as an icon even when escaped, unless a word joiner splits it.
    let text = lines.join("<br>").replace("#58;fa-", "#58;#8288;fa-");
    format!("\"{text}\"")
}
