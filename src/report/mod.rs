//! A report: its headlines as text for a terminal, and the whole as one self-contained HTML file.
//!
//! A command adds headings, text, tables and charts in order. A new sort of block is a variant here and a branch in
//! `report.html`.

mod chart;

use std::fmt;

use minijinja::value::Serde;
use serde::Serialize;

pub use chart::{Bars, Chart, Series};

use crate::error::{Error, Result};
use crate::text_table::{TextTable, printable};

#[derive(Serialize)]
pub struct Report {
    title: String,
    /// The day it was made, in UTC.
    date: String,
    /// Each as (name, digest).
    models: Vec<(String, String)>,
    blocks: Vec<Block>,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Block {
    Heading { text: String },
    Text { text: String, is_headline: bool },
    Table { table: Exhibit, is_headline: bool },
    FoldedTable { table: Exhibit },
    Listing { text: String },
    Charts { charts: Vec<chart::Drawn> },
    Bars { charts: Vec<Bars> },
}

#[derive(Serialize)]
pub struct Exhibit {
    caption: String,
    header: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Exhibit {
    pub fn new<S: ToString>(
        caption: impl Into<String>,
        header: impl IntoIterator<Item = S>,
        rows: impl IntoIterator<Item = Vec<String>>,
    ) -> Self {
        Self {
            caption: caption.into(),
            header: header.into_iter().map(|name| name.to_string()).collect(),
            rows: rows.into_iter().collect(),
        }
    }
}

impl Report {
    pub fn new(title: impl Into<String>) -> Self {
        let date = humantime::format_rfc3339_seconds(std::time::SystemTime::now()).to_string()[..10].to_owned();
        Self { title: title.into(), date, models: vec![], blocks: vec![] }
    }

    /// So that the same inputs give the same bytes.
    pub fn undated(self) -> Self {
        Self { date: String::new(), ..self }
    }

    /// Names a model, with its digest, under the title.
    pub fn cite(&mut self, name: &str, digest: &str) {
        self.models.push((name.to_owned(), digest.to_owned()));
    }

    pub fn bars(&mut self, charts: impl IntoIterator<Item = Bars>) {
        self.blocks.push(Block::Bars { charts: charts.into_iter().collect() });
    }

    pub fn heading(&mut self, text: impl Into<String>) {
        self.blocks.push(Block::Heading { text: text.into() });
    }

    pub fn text(&mut self, text: impl Into<String>) {
        self.blocks.push(Block::Text { text: text.into(), is_headline: false });
    }

    /// Also shown in the terminal.
    pub fn headline(&mut self, text: impl Into<String>) {
        self.blocks.push(Block::Text { text: text.into(), is_headline: true });
    }

    pub fn table(&mut self, table: Exhibit) {
        self.blocks.extend((!table.rows.is_empty()).then_some(Block::Table { table, is_headline: false }));
    }

    /// Also shown in the terminal.
    pub fn headline_table(&mut self, table: Exhibit) {
        self.blocks.extend((!table.rows.is_empty()).then_some(Block::Table { table, is_headline: true }));
    }

    /// A long one, which opens on a click.
    pub fn folded_table(&mut self, table: Exhibit) {
        self.blocks.push(Block::FoldedTable { table });
    }

    /// Text whose lines and spaces are kept.
    pub fn listing(&mut self, text: impl Into<String>) {
        self.blocks.push(Block::Listing { text: text.into() });
    }

    pub fn charts(&mut self, charts: impl IntoIterator<Item = Chart>) -> Result<()> {
        self.blocks.push(Block::Charts { charts: charts.into_iter().map(Chart::draw).collect::<Result<_>>()? });
        Ok(())
    }

    /// The template's name ends in .html, which turns on escaping.
    pub fn to_html(&self) -> Result<String> {
        minijinja::Environment::new()
            .render_named_str("report.html", include_str!("report.html"), Serde(self))
            .map_err(Error::internal)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for block in &self.blocks {
            match block {
                Block::Text { text, is_headline: true } => writeln!(f, "{}", printable(text))?,
                Block::Table { table, is_headline: true } => {
                    let mut shown = TextTable::new(&table.header);
                    table.rows.iter().for_each(|row| shown.row(row));
                    write!(f, "\n{}\n{shown}", printable(&table.caption))?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}

pub fn percent(share: f64) -> String {
    format!("{:.2}%", 100.0 * share)
}

/// A dash for a figure that is not defined.
pub fn fixed(value: impl Into<Option<f64>>, decimals: usize) -> String {
    value.into().map_or("-".into(), |value| format!("{value:.decimals$}"))
}
