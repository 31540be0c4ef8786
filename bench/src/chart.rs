//! The calls as a bar chart in SVG, on a logarithmic scale.

use crate::measure::Figures;
use crate::report::time;

const WORKS: [(&str, &str); 3] = [
    ("add", "add(1, 1)"),
    ("echo", "1 MiB, there and back"),
    ("items", "1,000 records, there and back"),
];
const ROUTES: [(&str, &str); 6] = [
    ("bindery ", "Bindery"),
    ("floor ", "Hand-written bridge"),
    ("composed plain-", "Composed, one Store"),
    ("val plain-", "Val"),
    ("extism ", "Extism"),
    ("socket ", "Unix socket"),
];
const WIDTH: usize = 760;
const LABELS: usize = 170;
const LONGEST_BAR: f64 = 500.0;
const ROW: usize = 22;

pub fn svg(times: &Figures) -> String {
    let (mut body, mut y) = (String::new(), 8);
    for (work, title) in WORKS {
        let rows = ROUTES
            .iter()
            .filter_map(|(prefix, label)| Some((*label, *times.get(&format!("{prefix}{work}"))?)));
        let mut rows: Vec<_> = rows.collect();
        rows.sort_by(|a, b| a.1.total_cmp(&b.1));
        let (Some(&(_, fastest)), Some(&(_, slowest))) = (rows.first(), rows.last()) else {
            continue;
        };
        y += ROW;
        body += &format!("<text x='16' y='{y}' font-weight='bold'>{title}</text>\n");
        for (label, seconds) in rows {
            y += ROW;
            let length =
                LONGEST_BAR * (seconds / fastest * 2.0).ln() / (slowest / fastest * 2.0).ln();
            let colour = if label == "Bindery" {
                "#0969da"
            } else {
                "#afb8c1"
            };
            body += &format!(
                "<text x='{}' y='{y}' text-anchor='end'>{label}</text>",
                LABELS - 8
            );
            body += &format!(
                "<rect x='{LABELS}' y='{}' width='{length:.0}' height='15' rx='2' fill='{colour}'/>",
                y - 12
            );
            body += &format!(
                "<text x='{:.0}' y='{y}'>{}</text>\n",
                LABELS as f64 + length + 6.0,
                time(seconds)
            );
        }
        y += ROW / 2;
    }
    y += ROW;
    body += &format!(
        "<text x='16' y='{y}' fill='#57606a'>Time for one call. Shorter is faster, and each group has its own logarithmic scale.</text>\n"
    );
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{WIDTH}' height='{}' font-family='sans-serif' font-size='13' fill='#1f2328'>\n\
         <rect width='100%' height='100%' fill='#fff'/>\n{body}</svg>\n",
        y + 14
    )
}
