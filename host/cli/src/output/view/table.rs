//! Columns that line up.

use bindery::visible;

pub(super) enum Column {
    Left(&'static str),
    Right(&'static str),
}

/// The lines of a table, with its heading first. Cells are escaped.
pub(super) fn table<const N: usize>(
    columns: [Column; N],
    rows: impl Iterator<Item = [String; N]>,
) -> Vec<String> {
    let heading = columns
        .each_ref()
        .map(|(Column::Left(title) | Column::Right(title))| title.to_string());
    let mut cells = vec![heading];
    cells.extend(rows.map(|row| row.map(|cell| visible(&cell).into_owned())));
    let widths: [usize; N] = std::array::from_fn(|index| {
        cells
            .iter()
            .map(|row| row[index].chars().count())
            .max()
            .unwrap_or(0)
    });
    let line = |row: &[String; N]| {
        let mut line = String::new();
        for ((cell, column), width) in row.iter().zip(&columns).zip(widths) {
            // Not `{:width$}`, which panics past 65,535.
            let gap = " ".repeat(width - cell.chars().count());
            line += &match column {
                Column::Left(_) => format!("{cell}{gap}  "),
                Column::Right(_) => format!("{gap}{cell}  "),
            };
        }
        line.trim_end().to_owned()
    };
    cells.iter().map(line).collect()
}
