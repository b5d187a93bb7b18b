//! Aligned columns for a terminal.

use std::fmt;

use unicode_width::UnicodeWidthStr;

/// A column of numbers is aligned to the right. Control characters are escaped, so a cell cannot move the cursor.
pub struct TextTable(Vec<Vec<String>>);

impl TextTable {
    pub fn new<S: AsRef<str>>(header: impl IntoIterator<Item = S>) -> Self {
        let mut table = Self(vec![]);
        table.row(header);
        table
    }

    pub fn row<S: AsRef<str>>(&mut self, cells: impl IntoIterator<Item = S>) {
        self.0.push(cells.into_iter().map(|cell| printable(cell.as_ref())).collect());
    }
}

pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}

impl fmt::Display for TextTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cells = |column: usize| self.0.iter().filter_map(move |row| row.get(column));
        let is_number = |cell: &String| {
            cell.is_empty() || cell == "-" || cell.trim_matches(['<', '%']).replace(',', "").parse::<f64>().is_ok()
        };
        let columns = 0..self.0.iter().map(Vec::len).max().unwrap_or(0);
        let layout: Vec<_> = columns
            .map(|column| {
                (cells(column).map(|cell| cell.width()).max().unwrap_or(0), cells(column).skip(1).all(is_number))
            })
            .collect();
        for row in &self.0 {
            let padded = row.iter().zip(&layout).map(|(cell, &(width, right))| {
                let padding = " ".repeat(width - cell.width());
                if right { padding + cell } else { format!("{cell}{padding}") }
            });
            writeln!(f, "{}", padded.collect::<Vec<_>>().join("  ").trim_end())?;
        }
        Ok(())
    }
}

/// So many significant digits, with an exponent only for the very large and the very small.
pub fn significant(value: f64, digits: usize) -> String {
    match value.abs().log10().floor() {
        _ if value == 0.0 => "0".into(),
        size @ -5.0..12.0 => format!("{value:.*}", (digits as f64 - 1.0 - size).max(0.0) as usize),
        _ => format!("{value:.*e}", digits - 1),
    }
}

pub fn p_value(p: f64) -> String {
    if p < 1e-4 { "<0.0001".into() } else { format!("{p:.4}") }
}
