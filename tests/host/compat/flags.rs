//! A release's commands, flags and exit codes.

use super::*;

/// The lines under a heading of a help text.
fn section<'a>(help: &'a str, heading: &'a str) -> impl Iterator<Item = &'a str> {
    let lines = help.lines().skip_while(move |line| *line != heading);
    lines.skip(1).take_while(|line| !line.is_empty())
}

/// Each argument in a help text, such as `-f, --follow` or `<SHELL>`, and its description.
fn arguments(help: &str) -> Vec<(&str, String)> {
    let mut arguments: Vec<(&str, String)> = Vec::new();
    let lines = help.lines().skip_while(|line| !line.starts_with("Usage:"));
    for line in lines.skip(1).take_while(|line| *line != "Examples:") {
        let text = line.trim_start();
        if (2..=6).contains(&(line.len() - text.len())) && text.starts_with(['-', '<', '[']) {
            let (name, description) = text.split_once("  ").unwrap_or((text, ""));
            arguments.push((name, description.into()));
        } else if let Some((_, description)) = arguments.last_mut() {
            description.extend([" ", text]);
        }
    }
    arguments
}

/// The values that a description lists, in either of clap's two styles.
fn choices(description: &str) -> Vec<&str> {
    if let Some((_, list)) = description.split_once("[possible values: ") {
        return list.split(']').next().unwrap().split(", ").collect();
    }
    let list = description.split("Possible values:").nth(1).unwrap_or("");
    let items = list.split(" - ").skip(1);
    items.flat_map(|it| it.split([':', ' ']).next()).collect()
}

/// Ways to write one argument: under each of its names, with each kind of value.
fn uses(name: &str, description: &str) -> Vec<Vec<String>> {
    let mut values = choices(description);
    if values.is_empty() {
        values = vec![if name.contains('=') { "a=b" } else { "1" }];
    }
    if !name.starts_with('-') {
        return values.iter().map(|it| vec![it.to_string()]).collect();
    }
    let flags = name.split([',', ' ']).filter(|it| it.starts_with('-'));
    let with_values = |flag: &str| -> Vec<Vec<String>> {
        if !name.contains('<') {
            return vec![vec![flag.into()]];
        }
        let pairs = values.iter().map(|it| vec![flag.into(), it.to_string()]);
        pairs.collect()
    };
    flags.flat_map(with_values).collect()
}

/// How many words of the usage line must be given.
fn required(help: &str) -> usize {
    let usage = help.lines().find(|it| it.starts_with("Usage:")).unwrap();
    let words = usage.split(' ');
    words.filter(|it| it.starts_with(['<', '-'])).count()
}

/// Arguments are checked from the left, so a `--help` at the end succeeds only after good ones.
#[test]
fn each_command_takes_what_it_took_and_requires_no_more() {
    let (cli, today) = (Cli::new(), Bindery::today());
    for release in releases() {
        let (old, mut tried) = (release.bindery(), 0);
        let overview = old.run(&cli, &["--help"]).stdout;
        let commands = section(&overview, "Commands:").filter(|it| !it.starts_with("   "));
        let commands = commands.flat_map(|it| it.split_whitespace().next());
        for command in commands.filter(|it| *it != "help") {
            let help = |of: &Bindery| of.run(&cli, &[command, "--help"]).expect_code(0).stdout;
            let (old_help, new_help) = (help(&old), help(&today));
            assert!(required(&new_help) <= required(&old_help), "{new_help}");
            for (name, description) in arguments(&old_help) {
                for words in uses(name, &description) {
                    let line = [vec![command.into()], words, vec!["--help".into()]].concat();
                    let finished = today.run(&cli, &line);
                    if finished.code == 0 {
                        tried += 1;
                    } else {
                        assert!(old.run(&cli, &line).code != 0, "{line:?} gives {finished}");
                    }
                }
            }
        }
        assert!(tried > 100, "only {tried} arguments were found");
    }
}

#[test]
fn exit_codes_and_results_are_the_same() {
    for release in releases() {
        let package = release.probe("app", "");
        let app = package.path();
        let lines: [(&[&str], _); 7] = [
            (&["call", "--load", app, "app/svc", "add(1, 2)"], 0),
            (&["run", app, "--", "print hello; finish 7"], 7),
            (&["run", app, "--", "crash"], 1),
            (&["call", "--load", app, "app/none", "add(1, 2)"], 1),
            (&["run", "nowhere"], 1),
            (&["run", "--no-such-flag"], 2),
            (&["ps"], 3),
        ];
        for (line, code) in lines {
            let [old, new] = [release.bindery(), Bindery::today()]
                .map(|bindery| bindery.run(&Cli::new(), line).expect_code(code).stdout);
            assert_eq!(old, new, "{line:?}");
        }
    }
}
