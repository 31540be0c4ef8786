//! Guests' output on its way to pipes, terminals and the log.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};

use bindery::EventKind;
use rustix::process::Signal;
use rustix::pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt};

use crate::support::{Cli, Probes, Running, TestPackage, assert_in_order, guest};

/// A new terminal: the side of the person, and that of the program.
pub fn terminal() -> (File, File) {
    let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
    let person = openpt(flags).unwrap();
    grantpt(&person).and_then(|()| unlockpt(&person)).unwrap();
    let name = ptsname(&person, Vec::new()).unwrap();
    let program = rustix::fs::open(name, flags.into(), rustix::fs::Mode::empty());
    (person.into(), program.unwrap().into())
}

fn console(what: &str) -> [String; 4] {
    let path = guest("tests/guests/console").display().to_string();
    ["run".into(), path, "--".into(), what.into()]
}

#[test]
fn a_prompt_is_shown_before_its_answer_is_typed_and_only_once() {
    let cli = Cli::new();
    let running = cli.spawn(console("ask"));
    running.wait_for("name? ");
    let finished = running.feed("Ada\n").wait().expect_code(0);
    assert_eq!(finished.stdout, "name? hello Ada\n");
}

#[test]
fn a_prompt_is_in_the_log_before_its_line_ends() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let host = cli.serve(&[package.path()]);
    cli.ok(["call", "a/svc", "do(\"prompt working\")"]);
    host.wait_for("stdout| working");
    cli.ok(["call", "a/svc", "do(\"print done\")"]);
    let log = cli.ok(["logs"]);
    assert_in_order(&log, &["stdout| working\n", "stdout| done\n"]);
}

#[tokio::test(start_paused = true)]
async fn a_line_comes_whole_and_in_parts_only_if_it_was_left_waiting() {
    let probes = Probes::simulated("").await;
    let script = "prompt a; sleep 30ms; print b; prompt c; sleep 30ms; prompt d; sleep 1s; \
                  prompt e; warn f; print g";
    probes.probe("p").await.gives(script, "").await;
    let events = probes.recorded().into_iter();
    let seen = events.filter_map(|event| match event.kind {
        EventKind::PartialOutput { .. } => Some(format!("part {}", event.kind)),
        EventKind::Output { already_sent, .. } => Some(format!("{} {already_sent}", event.kind)),
        _ => None,
    });
    let expected = ["ab 0", "part cd", "part e", "f 0", "cdeg 3"];
    assert_eq!(Vec::from_iter(seen), expected);
}

#[test]
fn a_command_sees_a_terminal_on_each_stream_that_has_one() {
    let cli = Cli::new();
    let piped = cli.ok(console("terminals"));
    assert_eq!(piped, "in=false out=false err=false\n");

    let (person, program) = terminal();
    let mut command = cli.command(console("terminals"));
    command.stdin(program.try_clone().unwrap()).stdout(program);
    Running::spawn(&mut command).wait().expect_code(0);
    let line = BufReader::new(person).lines().next().unwrap().unwrap();
    assert_eq!(line, "in=true out=true err=false");

    let (_person, program) = terminal();
    let finished = Running::spawn(cli.command(console("terminals")).stderr(program)).wait();
    assert_eq!(finished.stdout, "in=false out=false err=true\n");
}

#[test]
fn a_reader_that_has_stalled_does_not_stop_an_orderly_shutdown() {
    let (pipe_reader, pipe) = std::io::pipe().unwrap();
    let (person, program) = terminal();
    let outputs: [(Box<dyn Read>, std::process::Stdio); 2] = [
        (Box::new(pipe_reader), pipe.into()),
        (Box::new(person), program.into()),
    ];
    for (mut reader, output) in outputs {
        let (cli, package) = (Cli::new(), TestPackage::probe("a"));
        let script = "on destroy: warn destroyed; hoard 20000 output";
        let mut command = cli.command(["run", package.path(), "--", script]);
        let running = Running::spawn(command.stdout(output));
        reader.read_exact(&mut [0]).unwrap();
        (running.stop(Signal::TERM).expect_code(143))
            .expect_said(&["standard output is not being read", "destroyed"]);
    }
}

#[test]
fn an_output_that_was_left_non_blocking_loses_nothing() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let (mut reader, mut writer) = std::io::pipe().unwrap();
    rustix::io::ioctl_fionbio(&writer, true).unwrap();
    let filler = std::iter::from_fn(|| writer.write(&[0; 4096]).ok()).sum::<usize>();
    let script = "warn begun; hoard 2000 output; finish";
    let running = Running::spawn(
        cli.command(["run", package.path(), "--", script])
            .stdout(writer),
    );
    running.wait_for("begun");
    assert_eq!(
        reader.read_to_end(&mut Vec::new()).unwrap(),
        filler + 2000 * 80
    );
    running.wait().expect_code(0);
}

#[test]
fn a_slow_reader_gets_all_that_is_written_during_a_shutdown() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let (mut reader, writer) = std::io::pipe().unwrap();
    let script = "on destroy: hoard 3000 output; warn ready";
    let running = Running::spawn(
        cli.command(["run", package.path(), "--", script])
            .stdout(writer),
    );
    running.wait_for("ready");
    running.signal(Signal::TERM);
    let slow_read = || {
        std::thread::sleep(std::time::Duration::from_millis(40));
        Some(reader.read(&mut [0; 4096]).unwrap()).filter(|length| *length > 0)
    };
    assert_eq!(std::iter::from_fn(slow_read).sum::<usize>(), 3000 * 80);
}
