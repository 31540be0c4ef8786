//! Async components on the command line.

use rustix::process::Signal;

use crate::support::*;

fn call(call: &str) -> Finished {
    Cli::new().run([
        "call",
        "--load",
        TestPackage::async_probe("a").path(),
        "a/svc",
        call,
    ])
}

#[test]
fn call_prints_a_line_for_each_item() {
    for (text, lines) in [
        (r#"do("sleep 1; say hi")"#, "\"hi\"\n"),
        (r#"bytes(3, "")"#, "[0, 1, 2]\n"),
        (r#"promise("say kept")"#, "\"kept\"\n"),
        ("count-bytes([0, 1, 2, 3])", "4\n"),
        (r#"redeem("kept")"#, "\"kept\"\n"),
        (
            r#"rows(2, 1, "")"#,
            "ok({id: 0, name: \"x\", tags: []})\nok({id: 1, name: \"x\", tags: [\"tag 0\"]})\n",
        ),
    ] {
        assert_eq!(call(text).expect_code(0).stdout, lines, "from {text}");
    }
    let packed = call("pack()").expect_code(0).stdout;
    assert_in_order(
        &packed,
        &["bytes: stream(1)", "stream(2): \"a0\"", "stream(2): \"a1\""],
    );

    let cut_short = call(r#"bytes(2, "crash")"#)
        .expect_code(1)
        .expect_said(&["crashed"]);
    assert_eq!(cut_short.stdout, "[0, 1]\n");
}

#[test]
fn items_are_printed_as_they_come_and_a_client_that_leaves_closes_the_stream() {
    let (cli, package) = (Cli::new(), TestPackage::async_probe("a"));
    let host = cli.serve(&[package.path()]);
    let slow = cli.spawn(["call", "a/svc", r#"rows(1, 3, "sleep endless")"#]);
    slow.wait_for("xxx");
    cli.until(&["ps"], |it| it.contains("1 stream open"));

    let endless = cli.spawn(["call", "a/svc", r#"rows(99999999999, 1, "")"#]);
    endless.wait_for("id: 100,");
    endless.stop(Signal::KILL);
    host.wait_for("the reader left");
    assert_eq!(cli.ok(["call", "a/svc", "add(1, 2)"]), "3\n");
}

#[test]
fn check_says_that_a_package_is_async() {
    let said = Cli::new().ok(["check", TestPackage::async_probe("a").path()]);
    assert!(said.contains("(async)"), "{said}");
}

#[test]
fn a_transcript_shows_each_item_when_it_comes_and_a_trace_shows_the_end() {
    let (cli, package) = (Cli::new(), TestPackage::async_probe("a"));
    let transcript = format!(
        r#"hide callbacks connections
load {:?}
bind a a/svc
call a beats(1, "sleep 100")
  -> ()
advance 100ms
  after 100ms:
  a: beats(1, "sleep 100") -> end
"#,
        package.path()
    );
    cli.write("a.transcript", transcript);
    cli.ok(["test"]);
    let traced = cli.run([
        "call",
        "--trace",
        "--load",
        package.path(),
        "a/svc",
        r#"bytes(3, "")"#,
    ]);
    traced.expect_said(&["stream<u8> ended after 3"]);
}

#[test]
fn add_shows_how_to_await_or_gives_a_language_that_cannot_a_sync_interface() {
    for (language, shown, func) in [
        ("rust", ".await", "written: async func"),
        ("c", "bindery_connect(", "written: func"),
    ] {
        let cli = Cli::new();
        cli.ok(["new", "--client", "--lang", language, "app"]);
        let mut add = cli.command(["add".into(), guest("guests/archive")]);
        let added = Running::spawn(add.current_dir(cli.dir().join("app")))
            .wait()
            .expect_code(0);
        assert!(added.stdout.contains(shown), "{added}");
        assert_eq!(added.stderr.contains("is without pages"), language == "c");
        let mut folders = std::fs::read_dir(cli.dir().join("app/wit/deps")).unwrap();
        let wit = folders
            .find_map(|it| std::fs::read_to_string(it.unwrap().path().join("archive.wit")).ok());
        assert_in_order(&wit.unwrap(), &[func]);
    }
}
