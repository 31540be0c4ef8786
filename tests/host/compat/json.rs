//! Programs that read a release's JSON find the same fields in today's.

use std::collections::BTreeSet;
use std::time::Instant;

use rustix::process::Signal;
use serde_json::Value;

use super::*;
use crate::support::PATIENCE;

/// Fields whose values programs compare with fixed words.
const WORDS: [&str; 6] = ["state", "kind", "cause", "stream", "flags", "ph"];

const CONFIG: &str = "limits.memory = '8 MiB'\nrestart = { delay = '1h', crash-limit = 1 }";

/// A line for each field, with its path and its type or word. Events are told apart by their kind.
fn add_shape(path: &str, value: &Value, shape: &mut BTreeSet<String>) {
    let field = path.rsplit('.').next().unwrap();
    let kind = match value {
        Value::Object(fields) => {
            let tag = fields.get("event").or(fields.get("ph"));
            let tag = tag.map_or(String::new(), |tag| format!("[{tag}]"));
            for (name, value) in fields {
                add_shape(&format!("{path}{tag}.{name}"), value, shape);
            }
            "an object"
        }
        Value::Array(items) => {
            items.iter().for_each(|it| add_shape(path, it, shape));
            "a list"
        }
        Value::String(word) if WORDS.contains(&field) => word,
        Value::String(_) => "text",
        Value::Number(number) if number.is_f64() => "a fraction",
        Value::Number(_) => "a whole number",
        Value::Bool(_) => "a boolean",
        Value::Null => "null",
    };
    shape.insert(format!("{path}: {kind}"));
}

fn shape_of(json: &str) -> BTreeSet<String> {
    let mut shape = BTreeSet::new();
    for value in serde_json::Deserializer::from_str(json).into_iter() {
        add_shape("", &value.unwrap(), &mut shape);
    }
    shape
}

#[track_caller]
fn assert_keeps_fields(old: &str, new: &str) {
    let lost = &shape_of(old) - &shape_of(new);
    assert!(lost.is_empty(), "today's JSON lacks {lost:#?}");
}

/// Waits out the states that a host only passes through, which the other run might not show.
fn settled_dump(host: &Served) -> String {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let dump = host.ok(&["dump", "--format", "json"]);
        let has = |state| dump.contains(&format!("{state:?}"));
        if has("restarting") && !has("starting") && !has("ending") {
            return dump;
        }
        assert!(Instant::now() < deadline, "it did not settle:\n{dump}");
    }
}

/// Makes a host do a little of everything, and gives its dump and its trace.
fn dump_and_trace(release: &Release, bindery: &Bindery, trace: &str) -> [String; 2] {
    let cli = Cli::new();
    cli.write("host.toml", CONFIG);
    let [a, b, c, d] = ["a", "b", "c", "d"].map(|name| release.probe(name, ""));
    let host = bindery.serve(&cli, &["--config", "host.toml", "--trace-out", trace]);
    host.ok(&["install", a.path(), b.path(), c.path(), d.path()]);

    let leak = "connect 1 b/svc auto-create; finish";
    host.ok(&["launch", "--wait", "a/main", "--", leak]);
    let script = "start b/svc; stop b/svc; start b/none; take 64MiB; warn careful; \
                  connect 1 b/svc auto-create action=A data=x:y type=a/b category=C; add 1 1 1; \
                  connect 2 c/svc auto-create; call 2 crash; new t token; tell t pid; \
                  connect 3 d/svc auto-create; on connected 4: print ready; bind 4 d/svc";
    host.ok(&["launch", "a/main", "--", script]);
    host.running.wait_for("| ready");
    host.ok(&["kill", "d:remote"]);
    let dump = settled_dump(&host);

    host.ok(&["uninstall", "d"]);
    host.running.stop(Signal::TERM).expect_code(0);
    [dump, fs::read_to_string(cli.dir().join(trace)).unwrap()]
}

#[test]
fn dumps_and_traces_keep_their_fields() {
    for release in releases() {
        for file in ["trace.jsonl", "trace.json"] {
            let [old_dump, old_trace] = dump_and_trace(&release, &release.bindery(), file);
            let [new_dump, new_trace] = dump_and_trace(&release, &Bindery::today(), file);
            assert_keeps_fields(&old_dump, &new_dump);
            assert_keeps_fields(&old_trace, &new_trace);
            if file == "trace.jsonl" {
                assert_covers_the_events(&release, &old_trace);
            }
        }
    }
}

/// Each kind of event in the release's manual must be compared, by the run or by a sample.
fn assert_covers_the_events(release: &Release, trace: &str) {
    let manual = release.read("docs/inspecting.md");
    let (_, table) = manual.split_once("| Kind | Fields | Says |\n").unwrap();
    let rows = table.lines().skip(1).take_while(|it| !it.is_empty());
    let trace = format!("{trace}{RARE_EVENTS}");
    for kind in rows.map(|row| row.split('`').nth(1).unwrap()) {
        let field = format!(r#""event":"{kind}""#);
        assert!(trace.contains(&field), "no `{kind}` event is compared");
    }
}

/// One host's trace file never has these.
const RARE_EVENTS: &str = r#"{"time":1.5,"process":null,"event":"host-lost","host":"h","reason":"r"}
{"time":1.5,"process":null,"event":"missed","count":3}"#;

/// The release's sample of a dump has every field filled in, which no one run does.
#[test]
fn the_library_reads_and_writes_what_a_release_wrote() {
    for line in RARE_EVENTS.lines() {
        let event: bindery::Event = serde_json::from_str(line).unwrap();
        assert_keeps_fields(line, &serde_json::to_string(&event).unwrap());
    }
    for release in releases() {
        let old = release.read("host/cli/src/view/samples/snapshot.json");
        let snapshot: bindery::snapshot::Snapshot = serde_json::from_str(&old).unwrap();
        assert_keeps_fields(&old, &serde_json::to_string(&snapshot).unwrap());
    }
}
