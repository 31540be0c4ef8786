//! What any good command line does: help, completions, colour and pipes.

use std::fs;
use std::process::Command;

use crate::support::{Cli, Running, TestPackage, binary, code_cache, in_repo};

fn commands(cli: &Cli) -> Vec<String> {
    let help = cli.ok(["--help"]);
    let list = help
        .split("Commands:\n")
        .nth(1)
        .unwrap()
        .split("\n\n")
        .next()
        .unwrap();
    let names = list
        .lines()
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let names: Vec<_> = names
        .filter(|name| !["", "help"].contains(name))
        .map(String::from)
        .collect();
    assert!(names.len() > 10, "{help}");
    names
}

#[test]
fn each_command_has_examples_and_is_in_the_reference_with_all_its_flags() {
    let (cli, reference) = (
        Cli::new(),
        fs::read_to_string(in_repo("docs/cli.md")).unwrap(),
    );
    for command in commands(&cli) {
        let help = cli.ok([&command, "--help"]);
        let (usage, examples) = help
            .split_once("Example")
            .unwrap_or_else(|| panic!("no example in:\n{help}"));
        assert!(examples.contains(&format!("bindery {command}")), "{help}");
        assert!(
            reference.contains(&format!("`{command}")),
            "docs/cli.md lacks {command}"
        );
        let words = usage.split(|c: char| !c.is_alphanumeric() && c != '-');
        for flag in words.filter(|word| word.starts_with("--")) {
            assert!(
                reference.contains(flag),
                "docs/cli.md lacks {flag} of {command}"
            );
        }
    }
}

#[test]
fn bad_arguments_exit_with_2() {
    let cli = Cli::new();
    cli.run(["serv"]).expect_code(2).expect_said(&["'serve'"]);
    cli.run(["run", "--grant", "a"])
        .expect_code(2)
        .expect_said(&["PKG=PERMISSION"]);
    cli.run(["serve", "--watch"])
        .expect_code(2)
        .expect_said(&["PATH"]);
}

#[test]
fn bash_completes_commands() {
    let cli = Cli::new();
    cli.write("script", cli.ok(["completions", "bash"]));
    let complete = "source ./script; COMP_WORDS=(bindery forc); COMP_CWORD=1; _bindery bindery forc bindery; echo $COMPREPLY";
    let output = Command::new("bash")
        .args(["-c", complete])
        .current_dir(cli.dir())
        .output()
        .unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "force-stop\n");
}

#[test]
fn colour_needs_a_terminal_and_no_no_color() {
    let (cli, package) = (Cli::new(), TestPackage::new("[pakage]"));
    let on_a_terminal = |no_color| {
        let mut python = Command::new("python3");
        python
            .args(["-c", "import pty, sys; pty.spawn(sys.argv[1:])"])
            .arg(binary())
            .args(["build", package.path()]);
        let output = python
            .env("TERM", "xterm")
            .env("NO_COLOR", no_color)
            .output()
            .unwrap();
        String::from_utf8_lossy(&output.stdout).into_owned()
    };
    let reports = [
        on_a_terminal(""),
        on_a_terminal("1"),
        cli.run(["build", package.path()]).stderr,
    ];
    assert!(
        reports.iter().all(|report| report.contains("pakage")),
        "{reports:?}"
    );
    assert_eq!(
        reports.map(|report| report.contains('\x1b')),
        [true, false, false]
    );
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let _host = cli.serve(&[package.path()]);
    let commands: [&[&str]; 8] = [
        &["ps"],
        &["dump"],
        &["logs", "-f"],
        &["call", "a/svc"],
        &["call", "--load", package.path(), "a/svc", "add(1, 1)"],
        &["check", package.path()],
        &["completions", "zsh"],
        &["run", package.path(), "--", "print and then never finish"],
    ];
    for args in commands {
        let (reader, pipe) = std::io::pipe().unwrap();
        drop(reader);
        let finished = Running::spawn(cli.command(args).stdout(pipe)).wait();
        assert_eq!((finished.code, &*finished.stderr), (141, ""), "{args:?}");
    }
}

#[test]
fn output_that_cannot_be_written_is_a_failure() {
    let (cli, package) = (Cli::new(), TestPackage::probe("a"));
    let full = fs::File::options().write(true).open("/dev/full").unwrap();
    let mut command = cli.command(["run", package.path(), "--", "print lost; finish"]);
    Running::spawn(command.stdout(full))
        .wait()
        .expect_code(1)
        .expect_said(&["cannot write to standard output"]);
}

#[test]
fn the_soft_limit_of_open_files_is_raised() {
    let package = TestPackage::probe_with("a", "[build]\ncommand = 'echo soft $(ulimit -Sn)'");
    let mut shell = Command::new("sh");
    shell
        .args(["-c", r#"ulimit -Sn 100; ulimit -Hn 300; exec "$@""#, "sh"])
        .arg(binary())
        .args(["build", package.path()]);
    shell.env("BINDERY_CACHE", code_cache());
    let said = String::from_utf8(shell.output().unwrap().stderr).unwrap();
    assert!(said.contains("soft 300"), "{said}");
}
