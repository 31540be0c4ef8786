//! One self-contained page. The events come last, so a file that was cut short still opens.

use std::io::{self, Write};

use bindery::Event;

use super::file::Format;

/// A browser opens this many in a few seconds. The earliest are kept, since the page replays them.
pub(super) const MAX_EVENTS: usize = 100_000;
const MAX_BYTES: usize = 48 << 20;

/// Each module comes after those that it imports.
const MODULES: [&str; 8] = [
    include_str!("page/dom.js"),
    include_str!("page/events.js"),
    include_str!("page/timeline.js"),
    include_str!("page/records.js"),
    include_str!("page/chart.js"),
    include_str!("page/overview.js"),
    include_str!("page/panel.js"),
    include_str!("page/main.js"),
];
const STYLES: [&str; 3] = [
    include_str!("page/page.css"),
    include_str!("page/chart.css"),
    include_str!("page/panel.css"),
];

#[derive(Default)]
pub(super) struct Page {
    events: usize,
    bytes: usize,
    omitted: u64,
}

impl Format for Page {
    fn begin(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(include_bytes!("page/page.html"))?;
        writeln!(
            out,
            "<style>\n{}</style>\n<script type=\"module\">",
            STYLES.concat()
        )?;
        let lines = MODULES.iter().flat_map(|module| module.lines());
        for line in lines.filter(|line| !line.starts_with("import ")) {
            writeln!(out, "{line}")?;
        }
        writeln!(
            out,
            "</script>\n<script type=\"application/jsonl\" id=\"events\">"
        )
    }

    fn event(&mut self, event: &Event, out: &mut dyn Write) -> io::Result<()> {
        if self.events == MAX_EVENTS || self.bytes >= MAX_BYTES {
            self.omitted += 1;
            return Ok(());
        }
        // Only `<` can end a script element, or change how the rest of it is parsed.
        let line = serde_json::to_string(event)?.replace('<', "\\u003c");
        self.events += 1;
        self.bytes += line.len();
        writeln!(out, "{line}")
    }

    fn end(&mut self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(
            out,
            "</script>\n<data id=\"omitted\" value=\"{}\"></data>",
            self.omitted
        )
    }
}
