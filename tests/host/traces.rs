//! `--trace-out` in its three formats, and the page in a real browser.

use std::fs;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{
    Cli, PATIENCE, Running, TestPackage, assert_in_order, binary, code_cache, guest,
};

/// Runs packages, and gives the trace that was written to `file`.
fn trace(file: &str, args: &[&str]) -> String {
    let cli = Cli::new();
    cli.write("fast.toml", "[restart]\ndelay = '1ms'");
    cli.ok(["run", "--config", "fast.toml", "--trace-out", file]
        .iter()
        .chain(args));
    fs::read_to_string(cli.dir().join(file)).unwrap()
}

fn demo(file: &str) -> String {
    trace(file, &[guest("guests/compute").to_str().unwrap()])
}

/// Besides `app/svc`, the script can bind instances of `app/many`.
fn probe_page(script: &str) -> String {
    let many = "[[service]]\nname = 'many'\ncomponent = 'probe.wasm'\nisolated = true";
    let package = TestPackage::probe_with("app", many);
    trace("trace.html", &[package.path(), "--", script])
}

/// What scripts use to work the page as a person would.
const HANDS: &str = r##"
const all = (selector) => [...document.querySelectorAll(selector)];
const texts = (selector) => all(selector).map((it) => it.innerText.replace(/\s+/g, " ").trim());
const press = (key) => document.activeElement.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
const filter = (value) => Object.assign(all("#filter")[0], { value }).dispatchEvent(new Event("input"));
const click = (text) => all(".row .label").find((it) => it.textContent.includes(text)).click();
const picked = () => texts("[aria-selected=true] .label")[0];
const records = () => texts("#panel .line");
const inView = (selector) => {
    const { left, top, width, height } = all(selector)[0].getBoundingClientRect();
    return all("#chart")[0].contains(document.elementFromPoint(left + width / 2, top + height / 2));
};
const errors = [];
addEventListener("error", (error) => errors.push(error.message));
"##;

/// Opens the page in Chromium, and gives what the body of a JavaScript function returns there.
fn in_browser(page: &str, script: &str) -> Value {
    let driver = format!(
        "<body><script>{{ {HANDS} addEventListener('load', () => {{
            let value;
            try {{ value = (() => {{ {script} }})(); }} catch (error) {{ errors.push(error.stack); }}
            const bytes = new TextEncoder().encode(JSON.stringify({{ value, errors }}));
            document.documentElement.textContent = `ANSWER[${{bytes}}]ANSWER`;
        }}); }}</script>"
    );
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("trace.html");
    fs::write(&file, page.replacen("<body>", &driver, 1)).unwrap();

    let mut chromium = Command::new(std::env::var_os("CHROMIUM").unwrap_or("chromium".into()));
    let found = Command::new(chromium.get_program())
        .arg("--version")
        .output();
    found.expect("Chromium is missing: run ./just browser, or set CHROMIUM");
    let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                 --disable-component-update --disable-sync --window-size=1280,900 --dump-dom";
    chromium
        .args(flags.split_whitespace())
        .args(
            rustix::process::geteuid()
                .is_root()
                .then_some("--no-sandbox"),
        )
        .arg(format!(
            "--user-data-dir={}",
            folder.path().join("profile").display()
        ))
        .arg(file)
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let finished = Running::spawn(&mut chromium).wait().expect_code(0);
    let bytes = finished.stdout.split("ANSWER").nth(1);
    let bytes: Vec<u8> = serde_json::from_str(bytes.expect("the page never loaded")).unwrap();
    let mut answer: Value = serde_json::from_slice(&bytes).unwrap();
    assert_eq!(answer["errors"], json!([]));
    answer["value"].take()
}

#[test]
fn json_lines_tell_the_whole_story_in_documented_words() {
    let trace = demo("trace.jsonl");
    let story = [
        "loaded",
        "process-started",
        "bind",
        "published",
        "call",
        "return",
        "output",
        "unbind",
        "process-died",
    ];
    let story = story.map(|kind| format!(r#""event":"{kind}""#));
    assert_in_order(&trace, &story.each_ref().map(String::as_str));
    let manual = include_str!("../../docs/inspecting.md");
    for line in trace.lines() {
        serde_json::from_str::<bindery::Event>(line).unwrap();
        let event: serde_json::Map<_, _> = serde_json::from_str(line).unwrap();
        let start = format!("| `{}` |", event["event"].as_str().unwrap());
        let row = manual
            .lines()
            .find(|row| row.starts_with(&start))
            .expect(&start);
        for field in event
            .keys()
            .filter(|it| !["time", "process", "event"].contains(&it.as_str()))
        {
            assert!(
                row.contains(&format!("`{field}`")),
                "`{field}` is not in {row}"
            );
        }
    }
}

#[test]
fn perfetto_gets_a_slice_and_an_arrow_between_two_tracks() {
    let trace: Value = serde_json::from_str(&demo("trace.json")).unwrap();
    let entries = trace["traceEvents"].as_array().unwrap();
    let of_phase = |phase: &str| entries.iter().find(|it| it["ph"] == phase).unwrap();
    let track = |phase: &str| {
        let names =
            |it: &&Value| it["name"] == "process_name" && it["pid"] == of_phase(phase)["pid"];
        entries.iter().find(names).unwrap()["args"]["name"].clone()
    };
    let (client, service) = ("com.example.compute", "com.example.compute.remote");
    assert_eq!(
        ["X", "s", "B", "f", "E"].map(track),
        [client, client, service, service, service]
    );
    assert_eq!(of_phase("s")["id"].as_u64().unwrap(), of_phase("f")["id"]);
    assert!(of_phase("B")["name"].as_str().unwrap().ends_with(".add"));
    assert!(
        of_phase("E")["args"]["result"]
            .as_str()
            .unwrap()
            .contains('2')
    );
}

#[test]
fn picking_an_event_shows_the_records_at_that_moment() {
    let script = "
        click('add(');
        const during = records();
        press('ArrowUp');
        const before = picked();
        click('bind compute auto-create');
        const bound = records();
        press('End');
        return { heads: texts('.head b'), during, before, bound, after: records() };";
    let seen = in_browser(&demo("trace.html"), script);
    assert_eq!(seen["heads"], json!(["host", "compute", ".remote"]));
    let during = [
        "com.example.compute running",
        "com.example.compute.remote serving",
        "com.example.compute/compute running",
        "com.example.compute[1] connected",
    ];
    assert_eq!(seen["during"], json!(during));
    assert!(
        seen["before"]
            .as_str()
            .unwrap()
            .starts_with("on-service-connected"),
        "{seen}"
    );
    let bound = [
        during[0],
        "com.example.compute/compute waiting",
        "com.example.compute[1] waiting",
    ];
    assert_eq!(seen["bound"], json!(bound));
    assert_eq!(seen["after"], json!([]));
}

#[test]
fn the_page_follows_a_crash_and_a_restart() {
    let page = probe_page(
        "on connected: { on connected: finish; call 1 crash }; bind 1 ./svc auto-create",
    );
    let script = "
        press('p');
        const death = picked();
        click('restart svc');
        const down = records();
        filter('on-service-connected');
        press('End');
        const up = records();
        press('Escape');
        return { death, down, up, lanes: texts('.head b') };";
    let seen = in_browser(&page, script);
    assert!(
        seen["death"].as_str().unwrap().starts_with("crashed"),
        "{seen}"
    );
    assert_eq!(
        seen["down"],
        json!([
            "app running",
            "app/svc restarting",
            "app[1] waiting",
            "app:remote crashed"
        ])
    );
    let up = [
        "app running",
        "app:remote running",
        "app/svc running",
        "app[1] connected",
        "app:remote crashed",
    ];
    assert_eq!(seen["up"], json!(up));
    assert_eq!(seen["lanes"], json!(["host", "app", ":remote"]));
}

#[test]
fn the_operator_has_a_lane_and_a_connection() {
    let (cli, package) = (Cli::new(), TestPackage::probe("app"));
    cli.ok([
        "call",
        "--load",
        package.path(),
        "--trace-out",
        "t.html",
        "app/svc",
        "add(1, 2)",
    ]);
    let page = fs::read_to_string(cli.dir().join("t.html")).unwrap();
    let seen = in_browser(
        &page,
        "click('add('); return [texts('.head'), records().at(-1)];",
    );
    assert_eq!(
        seen,
        json!([["host", "operator", "app :remote"], "operator[0] connected"])
    );
}

#[test]
fn ten_thousand_events_in_hundreds_of_processes_draw_only_what_is_in_view() {
    let page = probe_page(
        "repeat 200 { connect $round ./many auto-create instance=i$round; quiet repeat 25 add $round 1 2 }; \
         call 199 print needle; finish",
    );
    let script = "
        const events = parseInt(texts('#position')[0].split(' of ')[1].replace(',', ''));
        filter('needle -do(');
        const found = texts('.row .label');
        press('Escape');
        return { events, found, kept: picked(), visible: inView('[aria-selected=true] .label'),
                 lane: texts('.head.involved b'), summary: texts('#summary')[0], elements: all('body *').length };";
    let seen = in_browser(&page, script);
    assert!(seen["events"].as_u64().unwrap() > 10_000, "{seen}");
    assert!(
        seen["summary"]
            .as_str()
            .unwrap()
            .starts_with("201 processes"),
        "{seen}"
    );
    assert_eq!(
        (&seen["found"], &seen["kept"]),
        (&json!(["needle"]), &json!("needle"))
    );
    assert_eq!(seen["visible"], true);
    assert_eq!(seen["lane"], json!([":many:i199"]));
    assert!(seen["elements"].as_u64().unwrap() < 1000, "{seen}");
}

#[test]
fn guests_text_stays_text() {
    let markup = "</script><!--<script><img src=x onerror=errors.push(1)>&amp;";
    let page = probe_page(&format!(
        "connect 1 ./svc auto-create; quiet call 1 print '{markup}\x1b[2J\u{202e}'; finish"
    ));
    let script = "
        let images = 0;
        for (const row of all('.row')) { press('j'); images += all('img').length; }
        filter('onerror');
        click('[2J');
        const calls = texts('.call .label');
        all('.row.output')[0].click();
        return { images, calls, label: picked(), card: texts('.card dd').at(-1) };";
    let seen = in_browser(&page, script);
    let text = format!(r"{markup}\u{{1b}}[2J\u{{202e}}");
    assert_eq!(
        (&seen["label"], &seen["card"]),
        (&json!(text), &json!(text))
    );
    assert!(
        seen["calls"][0].as_str().unwrap().contains("</script>"),
        "{seen}"
    );
    assert_eq!(seen["images"], 0);
}

#[test]
fn a_page_that_is_cut_short_or_full_opens_and_says_so() {
    let page = demo("trace.html");
    let script = "press('End'); return texts('#notice') + picked();";
    let cut = in_browser(&page[..page.rfind(r#""event":"return""#).unwrap()], script);
    assert_in_order(cut.as_str().unwrap(), &["unfinished", "add("]);
    let full = in_browser(
        &page.replace(r#"id="omitted" value="0""#, r#"id="omitted" value="7""#),
        script,
    );
    assert_in_order(full.as_str().unwrap(), &["leaves out the last 7 events"]);
}

/// Reads a trace that a host is writing, until it passes the test.
fn wait_for_trace(cli: &Cli, file: &str, test: impl Fn(&str) -> bool) -> String {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let bytes = fs::read(cli.dir().join(file)).unwrap();
        let trace = String::from_utf8_lossy(&bytes);
        if test(&trace) {
            return trace.into();
        }
        assert!(Instant::now() < deadline, "the trace is still:\n{trace}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// The trace of a host that is killed in the middle of a call.
fn killed(file: &str) -> String {
    let (cli, package) = (Cli::new(), TestPackage::probe("app"));
    let host = cli.serve(&["--trace-out", file, package.path()]);
    // `$round` keeps the printed text from matching the call's own arguments.
    let _caller = cli.spawn(["call", "app/svc", r#"do("repeat 1 print é$round; sleep")"#]);
    wait_for_trace(&cli, file, |trace| trace.contains("é1"));
    host.stop(Signal::KILL);
    fs::read_to_string(cli.dir().join(file)).unwrap()
}

#[test]
fn a_killed_hosts_json_is_an_array_which_perfetto_reads_even_if_cut() {
    let entries: Vec<Value> = serde_json::from_str(&killed("t.json")).unwrap();
    assert!(entries.iter().any(|it| it["ph"] == "B"));
    assert_eq!(entries.last().unwrap()["args"]["text"], "é1\n");
}

#[test]
fn a_killed_hosts_lines_are_whole_events() {
    let trace = killed("t.jsonl");
    let events: Vec<bindery::Event> = (trace.lines().map(serde_json::from_str))
        .collect::<Result<_, _>>()
        .unwrap();
    assert_eq!(events.last().unwrap().kind.to_string(), "é1");
}

#[test]
fn a_killed_hosts_page_opens_even_with_no_event() {
    let page = killed("t.html");
    let script = "press('End'); return texts('#notice') + picked();";
    let seen = in_browser(&page, script);
    assert_in_order(seen.as_str().unwrap(), &["unfinished", "é1"]);
    let seen = in_browser(&page[..page.find(r#"{"time""#).unwrap()], script);
    assert_in_order(seen.as_str().unwrap(), &["unfinished"]);
}

#[test]
fn a_running_hosts_json_is_an_array_and_becomes_an_object_when_it_stops() {
    let (cli, package) = (Cli::new(), TestPackage::probe("app"));
    let host = cli.serve(&["--trace-out", "t.json", package.path()]);
    cli.ok(["call", "app/svc", "add(1, 2)"]);
    let parse = |trace: &str| serde_json::from_str::<Vec<Value>>(trace);
    let has_return = |entries: Vec<Value>| entries.iter().any(|it| it["ph"] == "E");
    let early = wait_for_trace(&cli, "t.json", |it| parse(it).is_ok_and(has_return));

    host.stop(Signal::TERM).expect_code(0);
    let finished = fs::read(cli.dir().join("t.json")).unwrap();
    let finished: Value = serde_json::from_slice(&finished).unwrap();
    let entries = finished["traceEvents"].as_array().unwrap();
    assert!(entries.starts_with(&parse(&early).unwrap()));
}

/// A limit on the size of files cuts a write short, as a full disk does.
#[test]
fn a_write_that_is_cut_short_leaves_the_events_before_it() {
    let package = TestPackage::probe("app");
    // The limit would also stop the compiled probe from being cached.
    Cli::new().ok(["check", package.path()]);
    for file in ["t.json", "t.jsonl"] {
        let cli = Cli::new();
        let mut limited = Command::new("sh");
        limited
            .args(["-c", r#"trap '' XFSZ; ulimit -f 4001; exec "$@""#, "sh"])
            .arg(binary())
            .args(["run", "--state", "state", "--trace-out", file])
            .args([package.path(), "--", "repeat 30000 print $round; finish"])
            .current_dir(cli.dir())
            .env("BINDERY_CACHE", code_cache())
            .stdout(Stdio::null())
            .stderr(Stdio::piped());
        (Running::spawn(&mut limited).wait())
            .expect_code(1)
            .expect_said(&["cannot write the trace"]);
        let trace = fs::read_to_string(cli.dir().join(file)).unwrap();
        assert!(trace.len() > 1 << 20);
        for value in serde_json::Deserializer::from_str(&trace).into_iter::<Value>() {
            value.unwrap();
        }
    }
}
