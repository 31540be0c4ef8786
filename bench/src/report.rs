//! The figures, and each ratio beside its target, as Markdown tables.

use crate::calls::DEPTH;
use crate::measure::Figures;
use crate::scale::SERVICES;

enum Target {
    AtMost(f64),
    AtLeast(f64),
    /// Of 1.
    Within(f64),
    Unset,
}
use Target::{AtLeast, AtMost, Unset, Within};

/// What is compared: `factor` times one case, over another.
struct Ratio(&'static str, f64, &'static str, &'static str, Target);

const RATIOS: &[Ratio] = &[
    Ratio(
        "`add`, over the floor",
        1.0,
        "bindery add",
        "floor add",
        AtMost(1.3),
    ),
    Ratio(
        "Extism's smallest call, over `add`",
        1.0,
        "extism add",
        "bindery add",
        AtLeast(6.0),
    ),
    Ratio(
        "1 MiB, over the floor",
        1.0,
        "bindery echo",
        "floor echo",
        AtMost(0.85),
    ),
    Ratio(
        "Extism's 1 MiB, over ours",
        1.0,
        "extism echo",
        "bindery echo",
        AtLeast(6.0),
    ),
    Ratio(
        "Composed 1 MiB, over ours",
        1.0,
        "composed plain-echo",
        "bindery echo",
        AtLeast(1.0),
    ),
    Ratio(
        "`add`, over a composed one",
        1.0,
        "bindery add",
        "composed plain-add",
        Unset,
    ),
    Ratio(
        "1,000 records through `Val`, over ours",
        1.0,
        "val plain-items",
        "bindery items",
        AtLeast(6.0),
    ),
    Ratio(
        "Plain `add`, over a binder's",
        1.0,
        "bindery plain-add",
        "bindery add",
        AtMost(1.1),
    ),
    Ratio(
        "Plain 1 MiB, over a binder's",
        1.0,
        "bindery plain-echo",
        "bindery echo",
        AtMost(1.1),
    ),
    Ratio(
        "Plain records, over a binder's",
        1.0,
        "bindery plain-items",
        "bindery items",
        AtMost(1.1),
    ),
    Ratio(
        "Embedder's `add`, over a guest's",
        1.0,
        "bindery embedded-add",
        "bindery add",
        AtMost(1.1),
    ),
    Ratio(
        "Embedder's 1 MiB, over a guest's",
        1.0,
        "bindery embedded-echo",
        "bindery echo",
        AtMost(1.1),
    ),
    Ratio(
        "Embedder's records, over a guest's",
        1.0,
        "bindery embedded-items",
        "bindery items",
        AtMost(1.1),
    ),
    Ratio(
        "Typed client's `add`, over a guest's",
        1.0,
        "bindery typed-add",
        "bindery add",
        AtMost(1.0),
    ),
    Ratio(
        "Typed client's 1 MiB, over a guest's",
        1.0,
        "bindery typed-echo",
        "bindery echo",
        AtMost(1.0),
    ),
    Ratio(
        "Typed client's records, over a guest's",
        1.0,
        "bindery typed-items",
        "bindery items",
        AtMost(1.0),
    ),
    Ratio(
        "A one-way call, over `add`",
        1.0,
        "bindery one-way",
        "bindery add",
        AtMost(1.0),
    ),
    Ratio(
        "Each nested level at depth 8, over `add`",
        1.0 / DEPTH as f64,
        "bindery nested",
        "bindery add",
        AtMost(4.0),
    ),
    Ratio(
        "Async `add`, over a sync one",
        1.0,
        "bindery async-add",
        "bindery plain-add",
        AtMost(3.0),
    ),
    Ratio(
        "1,000 calls that wait 100 ms, over one",
        1.0,
        "1,000 calls that wait",
        "1 call that waits",
        AtMost(3.0),
    ),
    Ratio(
        "1 GiB in a stream, over 1 MiB lists",
        1.0,
        "1 GiB in a stream",
        "1 GiB in lists",
        AtMost(1.0),
    ),
    Ratio(
        "Bind to a new process, over a bare instantiation",
        1.0,
        "bind to a new process",
        "bare instantiation",
        AtMost(1.5),
    ),
    Ratio(
        "Bind and unbind beside 50,000, over beside 10",
        1.0,
        "bind beside 50000",
        "bind beside 10",
        AtMost(1.5),
    ),
    Ratio(
        "Two pairs' calls a second, over one's",
        2.0,
        "one pair",
        "two pairs",
        AtLeast(1.85),
    ),
    Ratio(
        "Short calls a second, 2 workers over 1",
        1.0,
        "4 short calls, workers = 1",
        "4 short calls, workers = 2",
        AtLeast(1.8),
    ),
    Ratio(
        "Long calls a second, 2 workers over 1",
        1.0,
        "4 long calls, workers = 1",
        "4 long calls, workers = 2",
        AtLeast(1.8),
    ),
    Ratio(
        "A bind and a call beside 40 spinners, over an idle host",
        1.0,
        "bind and call, beside spinners",
        "bind and call, idle",
        AtMost(3.0),
    ),
    Ratio(
        "Work done on one core by a package of 40, over one of 1",
        1.0,
        "long call, package of 1",
        "long call, package of 40",
        Within(0.2),
    ),
    Ratio(
        "Requests a second, over `wasmtime serve`",
        1.0,
        "wasmtime http, fresh",
        "bindery http, fresh",
        AtLeast(1.2),
    ),
    Ratio(
        "The 99th percentile, over `wasmtime serve`",
        1.0,
        "bindery http, fresh, 99%",
        "wasmtime http, fresh, 99%",
        AtMost(1.0),
    ),
    Ratio(
        "Requests a second, over `wasmtime serve` with its pool tuned as ours",
        1.0,
        "wasmtime http, tuned",
        "bindery http, fresh",
        Unset,
    ),
    Ratio(
        "Requests a second when both reuse instances",
        1.0,
        "wasmtime http, reused",
        "bindery http, reused",
        Unset,
    ),
    Ratio(
        "`bindery call` on Python, over `wasmtime run`",
        1.0,
        "bindery call",
        "wasmtime run",
        AtMost(1.0),
    ),
    Ratio(
        "Remote `add`, over a NATS request",
        1.0,
        "bindery remote-add",
        "nats request",
        AtMost(1.25),
    ),
];

pub fn time(seconds: f64) -> String {
    let (value, unit) = match seconds {
        ..1e-6 => (seconds * 1e9, "ns"),
        ..1e-3 => (seconds * 1e6, "µs"),
        _ => (seconds * 1e3, "ms"),
    };
    let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
    format!("{value:.decimals$} {unit}")
}

pub fn print_times(times: &Figures) {
    println!("| Case | Time |\n| --- | ---: |");
    for (name, seconds) in times {
        println!("| {name} | {} |", time(*seconds));
    }
    println!();
}

pub fn print_targets(times: &Figures, others: &Figures) {
    println!("| Ratio | Measured | Target | Met |\n| --- | ---: | --- | --- |");
    for Ratio(label, factor, above, below, target) in RATIOS {
        if let (Some(above), Some(below)) = (times.get(*above), times.get(*below)) {
            print_row(label, factor * above / below, target);
        }
    }
    if let Some(bytes) = others.get("growth in a stream") {
        let label = "MiB more that are resident while 1 GiB is streamed";
        print_row(label, bytes / f64::from(1 << 20), &AtMost(8.0));
    }
    if let (Some(bytes), Some(share)) = (
        others.get("resident bytes each"),
        others.get("idle share of a core"),
    ) {
        print_row(
            &format!("KiB resident for each of {SERVICES} services"),
            bytes / 1024.0,
            &AtMost(100.0),
        );
        print_row(
            "Per cent of a core while they are idle",
            share * 100.0,
            &AtMost(0.01),
        );
    }
}

fn print_row(label: &str, value: f64, target: &Target) {
    let (wanted, met) = match *target {
        AtMost(bound) => (format!("at most {bound}"), value <= bound),
        AtLeast(bound) => (format!("at least {bound}"), value >= bound),
        Unset => return println!("| {label} | {value:.2} | none | |"),
        Within(bound) => (format!("1 ± {bound}"), (value - 1.0).abs() <= bound),
    };
    println!(
        "| {label} | {value:.2} | {wanted} | {} |",
        if met { "yes" } else { "**no**" }
    );
}
