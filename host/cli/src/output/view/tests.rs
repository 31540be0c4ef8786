use std::time::Duration;

use bindery::snapshot::Snapshot;
use serde_json::Value;

use super::text::short_duration;
use super::{dump, mermaid, ps};

fn sample() -> Value {
    serde_json::from_str(include_str!("samples/snapshot.json")).unwrap()
}

fn read(json: Value) -> Snapshot {
    serde_json::from_value(json).unwrap()
}

/// The sample, with `text` after every string that is free text.
fn sample_with(text: &str) -> Snapshot {
    fn append(value: &mut Value, text: &str) {
        match value {
            Value::String(string) => string.push_str(text),
            Value::Array(items) => items.iter_mut().for_each(|item| append(item, text)),
            Value::Object(fields) => fields
                .iter_mut()
                .filter(|(name, _)| !["kind", "event", "cause", "state"].contains(&name.as_str()))
                .for_each(|(_, field)| append(field, text)),
            _ => {}
        }
    }
    let mut json = sample();
    append(&mut json, text);
    read(json)
}

#[test]
fn ps_lines_up_its_columns() {
    let expected = "\
PID  PROCESS                  STATE     MEMORY    CPU  RESTARTS    AGE  SCORE  REASON
  1  com.example.app          running  1.1 MiB  0.00s         0  1m15s      0  has an activity
  3  com.example.calc:remote  running  2.1 MiB  1.25s         1  12.2s    100  bound by com.example.app

com.example.store/kv (instance a) (user 10) restarts in 3.5s
";
    assert_eq!(ps(&read(sample())), expected);
}

#[test]
fn dump_shows_every_kind_of_record() {
    assert_eq!(dump(&read(sample())), include_str!("samples/dump.txt"));
}

#[test]
fn the_graph_has_an_arrow_for_each_connection() {
    assert_eq!(mermaid(&read(sample())), include_str!("samples/graph.mmd"));
}

#[test]
fn an_idle_host_says_so() {
    let mut json = sample();
    let fields = json.as_object_mut().unwrap().values_mut();
    fields.filter_map(Value::as_array_mut).for_each(Vec::clear);
    assert_eq!(
        dump(&read(json)),
        "Host up for 1m15s\nNothing has run yet.\n"
    );
}

#[test]
fn guests_cannot_steer_the_terminal_or_add_lines() {
    let hostile = sample_with("\x1b[2J\r\nServices\u{9b}\u{202e}\u{2028}\0");
    for view in [ps, dump, mermaid] {
        let shown = view(&hostile);
        assert_eq!(
            shown.lines().count(),
            view(&sample_with("x")).lines().count()
        );
        assert!(
            !shown.contains(['\x1b', '\r', '\u{9b}', '\u{202e}', '\u{2028}', '\0']),
            "{shown}"
        );
    }
}

#[test]
fn guests_cannot_add_syntax_to_the_graph() {
    let syntax = |graph: String| graph.replace(|c| !"\"[]|<>%`&(){}$*:".contains(c), "");
    let hostile = sample_with("\"]) --> x[\"<img src=x> %%{init}%% `**b**` &lt; | $$x$$ fa:fa-car");
    assert_eq!(syntax(mermaid(&hostile)), syntax(mermaid(&read(sample()))));
}

#[test]
fn a_name_is_not_taken_for_an_icon() {
    assert!(mermaid(&sample_with("fa:fa-car")).contains("fa#58;#8288;fa-car"));
}

#[test]
fn a_connection_within_a_process_is_a_loop() {
    let mut json = sample();
    json["services"][0]["pid"] = 1.into();
    assert!(mermaid(&read(json)).contains(r#"s0 -->|"connected<br>from its own process"| s0"#));
}

#[test]
fn a_very_long_name_fits_in_a_table() {
    let long = "x".repeat(70_000);
    assert!(ps(&sample_with(&long)).contains(&long));
}

#[test]
fn times_keep_their_two_largest_units() {
    let shown = [999, 59_999, 60_000, 3_660_000, 90_000_000]
        .map(|ms| short_duration(Duration::from_millis(ms)));
    assert_eq!(shown, ["999ms", "59.9s", "1m00s", "1h01m", "1d01h"]);
}

#[test]
fn the_json_keeps_its_fields_and_the_manual_names_them_all() {
    fn check(value: &Value, manual: &str) {
        for (name, field) in value.as_object().into_iter().flatten() {
            assert!(
                manual.contains(&format!("`{name}`")),
                "`{name}` is not documented"
            );
            check(field, manual);
        }
        value
            .as_array()
            .into_iter()
            .flatten()
            .for_each(|item| check(item, manual));
    }
    assert_eq!(serde_json::to_value(read(sample())).unwrap(), sample());
    check(&sample(), include_str!("../../../../../docs/inspecting.md"));
}
