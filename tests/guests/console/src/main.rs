//! Does what its one argument says.

use std::io::{IsTerminal, Write, stderr, stdin, stdout};

fn main() {
    match std::env::args().nth(1).as_deref() {
        Some("ask") => ask(),
        Some("copy") => drop(std::io::copy(&mut stdin(), &mut stdout()).unwrap()),
        Some("terminals") => {
            let (input, output) = (stdin().is_terminal(), stdout().is_terminal());
            println!("in={input} out={output} err={}", stderr().is_terminal());
        }
        other => panic!("cannot do {other:?}"),
    }
}

/// Not inlined, so that backtraces have a name to look for.
#[inline(never)]
fn ask() {
    print!("name? ");
    stdout().flush().unwrap();
    let mut name = String::new();
    stdin().read_line(&mut name).unwrap();
    print!("hello {name}");
}
