use bindery::Event;
use serde_json::{Value, json};

use super::file::TraceFile;
use super::html::MAX_EVENTS;
use super::perfetto::Perfetto;
use super::{Recorder, line};

fn process(pid: u64) -> Value {
    json!({"package": "app", "user": 0, "process": format!("app:p{pid}"), "pid": pid, "kind": "guest"})
}

fn event(pid: u64, mut fields: Value) -> Event {
    fields["time"] = 1.5.into();
    fields["process"] = process(pid);
    serde_json::from_value(fields).unwrap()
}

fn output(text: &str) -> Event {
    event(
        1,
        json!({"event": "output", "stream": "stdout", "text": text}),
    )
}

fn call(call: u64, caller: Value, callee: u64) -> Event {
    let fields = json!({"event": "call", "call": call, "caller": caller, "function": "add", "arguments": "(1)", "one-way": false});
    event(callee, fields)
}

fn crash(pid: u64) -> Event {
    event(
        pid,
        json!({"event": "process-died", "cause": "crashed", "reason": "trap", "backtrace": ["in\x1bner", "outer"]}),
    )
}

fn recorded<'a>(name: &str, events: impl IntoIterator<Item = &'a Event>) -> String {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(name);
    let recorder = Recorder::create(&path).unwrap();
    events.into_iter().for_each(|event| recorder.record(event));
    recorder.finish().unwrap();
    recorder.record(&output("too late"));
    recorder.finish().unwrap();
    std::fs::read_to_string(path).unwrap()
}

#[test]
fn a_line_has_the_time_the_process_and_the_frames() {
    let expected = r"   1.500000  app:p2[2]                       process died (crashed): trap
                 at in\u{1b}ner
                 at outer";
    assert_eq!(line(&crash(2)), expected);
}

#[test]
fn output_cannot_pass_for_an_event() {
    assert!(
        line(&output("process started\r\x1b[2K\n"))
            .ends_with(r" stdout| process started\r\u{1b}[2K")
    );
}

#[test]
fn an_unknown_extension_is_refused_and_the_file_is_left_alone() {
    let file = tempfile::NamedTempFile::with_suffix(".toml").unwrap();
    std::fs::write(&file, "precious").unwrap();
    let error = Recorder::create(&file).err().unwrap().to_string();
    assert!(
        error.contains(".html") && error.contains(".jsonl"),
        "{error}"
    );
    assert_eq!(std::fs::read_to_string(&file).unwrap(), "precious");
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_reported_and_does_not_stall_the_host() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("full.jsonl");
    std::os::unix::fs::symlink("/dev/full", &path).unwrap();
    let recorder = Recorder::create(&path).unwrap();
    (0..5000).for_each(|_| recorder.record(&output("line")));
    assert!(
        recorder
            .finish()
            .unwrap_err()
            .to_string()
            .starts_with("cannot write the trace")
    );
}

#[test]
fn json_lines_keep_every_event_in_order() {
    let events: Vec<_> = (0..5000).map(|n| output(&format!("{n}\n"))).collect();
    let file = recorded("t.jsonl", &events);
    let read = file
        .lines()
        .map(|json| line(&serde_json::from_str(json).unwrap()));
    assert!(read.eq(events.iter().map(line)));
}

#[test]
fn slices_end_at_a_return_a_death_or_the_end_of_the_trace() {
    let mut remote = process(1);
    remote["remote-host"] = "edge".into();
    let events = [
        call(1, remote, 1),
        call(2, process(1), 2),
        call(3, process(2), 1),
        event(
            1,
            json!({"event": "return", "call": 3, "result": "2", "failed": false}),
        ),
        crash(2),
    ];
    let trace: Value = serde_json::from_str(&recorded("t.json", &events)).unwrap();
    let entries = trace["traceEvents"].as_array().unwrap();
    let of_phase = |phase: &'static str| entries.iter().filter(move |entry| entry["ph"] == phase);
    let ends: Vec<_> = of_phase("E")
        .map(|end| json!([end["pid"], end["args"]]))
        .collect();
    let expected = json!([[1, {"result": "2", "failed": false}], [2, {"died": "crashed"}], [1, {"unfinished": true}]]);
    assert_eq!(json!(ends), expected);
    let tracks = of_phase("M").filter(|entry| entry["name"] == "process_name");
    let names: Vec<_> = tracks.map(|entry| &entry["args"]["name"]).collect();
    assert_eq!(names, ["app:p1", "app:p1 (on edge)", "app:p2"]);
}

#[test]
fn an_event_adds_no_markup_to_the_page() {
    let tags = |text| recorded("t.html", [&output(text)]).matches('<').count();
    assert_eq!(tags("</script><!--<script>"), tags("plain"));
}

#[test]
fn the_page_counts_the_events_that_it_leaves_out() {
    let page = recorded(
        "t.html",
        std::iter::repeat_n(&output("again"), MAX_EVENTS + 7),
    );
    assert_eq!(page.matches(r#""text":"again""#).count(), MAX_EVENTS);
    assert!(page.contains(r#"id="omitted" value="7""#));
}

#[test]
fn a_busy_host_writes_only_whole_events() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let format = Box::new(Perfetto::default());
    let mut trace = TraceFile::begin(file.reopen().unwrap(), format).unwrap();
    for _ in 0..200 {
        trace.add(&output(&"x".repeat(1000))).unwrap();
    }
    let written = std::fs::read(&file).unwrap();
    let entries: Vec<Value> = serde_json::from_slice(&written).unwrap();
    assert!(entries.len() > 100);
}

#[test]
fn a_pipe_gets_the_finished_form_from_the_start() {
    let (reader, writer) = std::io::pipe().unwrap();
    let pipe = std::os::fd::OwnedFd::from(writer).into();
    let mut trace = TraceFile::begin(pipe, Box::new(Perfetto::default())).unwrap();
    trace.flush().unwrap();
    trace.add(&output("line")).unwrap();
    trace.finish().unwrap();
    let trace: Value = serde_json::from_reader(reader).unwrap();
    assert_eq!(trace["traceEvents"][2]["args"]["text"], "line");
}
