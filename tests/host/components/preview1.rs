//! Commands that are core modules for WASI preview 1.

use crate::support::{Cli, Running, from_wat};
use crate::templates::shell;

const PROGRAM: &str = r#"
#include <stdio.h>
#include <stdlib.h>

int main(int count, char **arguments) {
    char line[32] = "";
    FILE *scratch = fopen("/tmp/scratch", "w+"), *given = fopen(arguments[1], "r");
    fputs(fgets(line, sizeof line, given), scratch);
    rewind(scratch);
    printf("%s %s", getenv("WHO"), fgets(line, sizeof line, scratch));
    return count == 2 ? 0 : 1;
}
"#;

#[test]
fn a_c_program_runs_with_its_arguments_variables_and_files() {
    let cli = Cli::new();
    cli.write("main.c", PROGRAM);
    let build = "python-zig cc -target wasm32-wasi -Os main.c -o old.wasm";
    Running::spawn(&mut shell(cli.dir(), build))
        .wait()
        .expect_code(0);
    std::fs::create_dir(cli.dir().join("in")).unwrap();
    cli.write("in/word", "hello\n");

    let run = [
        "run", "old.wasm", "--dir", "in", "--env", "WHO=Ada", "--", "in/word",
    ];
    assert_eq!(cli.ok(run), "Ada hello\n");
    cli.run(run.iter().chain(&["surplus"])).expect_code(1);
}

const GO_PROGRAM: &str = r#"package main

import "os"

func main() {
    numbers := map[int]int{}
    for number := range 200_000 {
        numbers[number] = number
    }
    word, _ := os.ReadFile("word")
    os.Stdout.Write(word)
    os.Exit(len(numbers) / 40_000)
}
"#;

#[test]
fn a_go_program_keeps_its_heap_and_finds_files_in_the_working_folder() {
    let cli = Cli::new();
    cli.write("main.go", GO_PROGRAM);
    cli.write("word", "hello");
    let build = "GOOS=wasip1 GOARCH=wasm go build -o old.wasm main.go";
    Running::spawn(&mut shell(cli.dir(), build))
        .wait()
        .expect_code(0);
    let finished = cli.run(["run", "old.wasm", "--dir", "."]).expect_code(5);
    assert_eq!(finished.stdout, "hello");
}

#[test]
fn a_command_with_a_tiny_memory_can_be_installed_and_launched() {
    let cli = Cli::new();
    let module = r#"(module (import "wasi_snapshot_preview1" "proc_exit" (func $exit (param i32)))
        (memory (export "memory") 1) (func (export "_start") (call $exit (i32.const 7))))"#;
    cli.write("old.wasm", from_wat(module));
    let _host = cli.serve(&[]);
    cli.ok(["install", "old.wasm"]);
    cli.run(["launch", "--wait", "old/main"]).expect_code(7);
}

#[test]
fn a_module_that_needs_more_than_wasi_is_refused_with_all_that_it_needs() {
    let cli = Cli::new();
    let module = r#"(module (import "env" "first" (func)) (import "env" "second" (func))
        (import "wasi" "thread-spawn" (func))
        (import "wasi_snapshot_preview1" "sock_open" (func)) (func (export "_start")))"#;
    cli.write("old.wasm", from_wat(module));
    let words = [
        "`first`, `second` from `env`",
        "`thread-spawn`",
        "without threads",
        "`sock_open`",
        "does not export a `memory`",
    ];
    cli.run(["run", "old.wasm"])
        .expect_code(1)
        .expect_said(&words);
}
