//! `bindery launch --attach`.

use std::io::{BufRead, BufReader, Read};

use rustix::process::Signal;

use super::streams::terminal;
use crate::support::{Cli, Running, TestPackage, guest};

fn serve_console(cli: &Cli) -> (Running, String) {
    let package = guest("tests/guests/console");
    let name = bindery::Package::open(&package).unwrap().name().to_owned();
    (
        cli.serve(&[package.to_str().unwrap()]),
        format!("{name}/main"),
    )
}

#[test]
fn two_attached_commands_each_have_their_own_prompt_and_input() {
    let cli = Cli::new();
    let (_host, activity) = serve_console(&cli);
    let running = ["Ada\n", "Grace"].map(|name| {
        (
            cli.spawn(["launch", "--attach", &activity, "--", "ask"]),
            name,
        )
    });
    running.iter().for_each(|(it, _)| it.wait_for("name? "));
    for (running, name) in running {
        let finished = running.feed(name).wait().expect_code(0);
        assert_eq!(finished.stdout, format!("name? hello {name}"));
    }
    assert!(!cli.ok(["logs"]).contains("hello"));
}

#[test]
fn any_bytes_pass_through_whole() {
    let cli = Cli::new();
    let (_host, activity) = serve_console(&cli);
    let mut random = fastrand::Rng::with_seed(1);
    let bytes: Vec<_> = (0..2 << 20).map(|_| random.u8(..)).collect();
    cli.write("in", &bytes);
    let mut command = cli.command(["launch", "--attach", &activity, "--", "copy"]);
    command.stdin(std::fs::File::open(cli.dir().join("in")).unwrap());
    command.stdout(std::fs::File::create(cli.dir().join("out")).unwrap());
    Running::spawn(&mut command).wait().expect_code(0);
    assert!(std::fs::read(cli.dir().join("out")).unwrap() == bytes);
}

#[test]
fn an_attached_command_sees_a_terminal_and_takes_no_input_that_it_does_not_read() {
    let cli = Cli::new();
    let (_host, activity) = serve_console(&cli);
    let ((person, program), (mut unread, mut typed)) = (terminal(), std::io::pipe().unwrap());
    std::io::Write::write_all(&mut typed, b"for the shell").unwrap();
    drop(typed);
    let mut command = cli.command(["launch", "--attach", &activity, "--", "terminals"]);
    command.stdin(unread.try_clone().unwrap()).stdout(program);
    Running::spawn(&mut command).wait().expect_code(0);
    let line = BufReader::new(person).lines().next().unwrap().unwrap();
    assert_eq!(line, "in=false out=true err=false");
    let mut left = String::new();
    unread.read_to_string(&mut left).unwrap();
    assert_eq!(left, "for the shell");
}

#[test]
fn an_attached_activity_has_a_process_of_its_own_and_no_deadline() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    cli.write("host.toml", "timeouts.foreground = '500ms'");
    let host = cli.serve(&[package.path(), "--config", "host.toml"]);
    cli.ok(["launch", "a/main", "--", "print staying"]);
    host.wait_for("staying");
    let finished = cli.run([
        "launch",
        "--attach",
        "a/main",
        "--",
        "sleep 600ms; print mine; finish 7",
    ]);
    assert_eq!(finished.expect_code(7).stdout, "mine\n");
    let processes = cli.until(&["ps"], |it| it.lines().count() == 2);
    assert!(processes.contains("\n  1  a "), "{processes}");

    let crashed = cli.run(["launch", "--attach", "a/main", "--", "panic"]);
    crashed
        .expect_code(1)
        .expect_said(&["panicked", "did not finish", "crashed"]);
}

#[test]
fn an_interrupt_ends_the_attached_process_and_a_shutdown_ends_the_command() {
    let cli = Cli::new();
    let (host, activity) = serve_console(&cli);
    let waiting = || {
        let running = cli.spawn(["launch", "--attach", &activity, "--", "ask"]);
        running.wait_for("name? ");
        running
    };
    waiting().stop(Signal::INT);
    cli.until(&["ps"], |it| it.lines().count() == 1);

    let running = waiting();
    host.stop(Signal::TERM).expect_code(0);
    running
        .wait()
        .expect_code(1)
        .expect_said(&["did not finish"]);
}

#[test]
fn an_attached_activity_that_waits_does_not_keep_services_from_stopping() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    cli.write("host.toml", "timeouts.shutdown = '1h'");
    let host = cli.serve(&[package.path(), "--config", "host.toml", "--trace"]);
    let script = "start a/svc; print waiting; sleep 1h";
    let running = cli.spawn(["launch", "--attach", "a/main", "--", script]);
    running.wait_for("waiting");
    let stopped = host.stop(Signal::TERM).expect_code(0);
    stopped.expect_said(&["on-destroy"]);
}

#[test]
fn input_that_cannot_be_read_is_an_error() {
    let cli = Cli::new();
    let (_host, activity) = serve_console(&cli);
    let mut command = cli.command(["launch", "--attach", &activity, "--", "copy"]);
    command.stdin(std::fs::File::open(cli.dir()).unwrap());
    let finished = Running::spawn(&mut command).wait().expect_code(1);
    finished.expect_said(&["cannot read the input"]);
}
