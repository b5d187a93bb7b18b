//! Excel workbooks, a row at a time.

use std::fs::File;
use std::io::{BufReader, Read};

use calamine::{DataRef, Reader, SheetVisible, Style, Xlsx};

use super::rows::{Producer, damaged};
use super::{Expected, Options, RowSource, Rows, Table, header};
use crate::error::{Code, Error, Result, choices, listed, quoted};
use crate::limits;

type Workbook = Xlsx<BufReader<File>>;

pub(super) fn open(file: File, options: &Options, expected: Expected) -> Result<Table> {
    check_expansion(&file)?;
    let mut workbook = Xlsx::new(BufReader::new(file)).map_err(damaged)?;
    let name = choose_sheet(&mut workbook, options, expected)?;
    let own_options = options.clone();
    let mut rest =
        Producer::spawn(move |sender| read(&mut workbook, &name, &own_options, |rows| sender.send(rows).is_ok()));
    let mut sample = rest.next_rows()?.unwrap_or_default();
    let header = header::take(&mut sample, options, expected)?;
    Ok(Table {
        header,
        sample: Some(sample),
        rest: Box::new(rest),
        width: None,
        point_is_usual: false,
        options: options.clone(),
        origins: Default::default(),
    })
}

/// A workbook is a zip file, whose texts and styles are held whole. The sizes that it declares need not be true.
fn check_expansion(file: &File) -> Result<()> {
    let mut room = limits::WORKBOOK_SLACK_BYTES + limits::WORKBOOK_EXPANSION * file.metadata()?.len();
    // An owned file is the type that calamine reads, so the zip reader is compiled once.
    let mut archive = zip::ZipArchive::new(BufReader::new(file.try_clone()?)).map_err(damaged)?;
    for index in 0..archive.len() {
        let is_streamed =
            archive.name_for_index(index).is_some_and(|name| name.is_ok_and(|name| name.contains("worksheets/")));
        let most = if is_streamed { room } else { room.min(limits::WORKBOOK_TEXT_BYTES) };
        let size = std::io::copy(&mut archive.by_index(index).map_err(damaged)?.take(most + 1), &mut std::io::sink())
            .map_err(damaged)?;
        if size > most {
            return Err(Error::too_large(format!(
                "the workbook expands past {} MiB; save its table as CSV",
                most >> 20
            )));
        }
        room -= size;
    }
    Ok(())
}

/// The sheet named, or else the one visible sheet that best fits the expected header.
fn choose_sheet(workbook: &mut Workbook, options: &Options, expected: Expected) -> Result<String> {
    if let Some(name) = &options.sheet {
        let names = workbook.sheet_names();
        let unknown = || {
            Error::invalid(
                Code::InvalidOption,
                format!("the workbook has no sheet {}; {}", quoted(name), choices(name, &names)),
            )
        };
        return names.iter().find(|sheet| sheet.eq_ignore_ascii_case(name)).cloned().ok_or_else(unknown);
    }
    let is_shown = |sheet: &&calamine::Sheet| {
        sheet.visible == SheetVisible::Visible && sheet.typ == calamine::SheetType::WorkSheet
    };
    let mut fits: Vec<(String, Option<usize>)> =
        workbook.sheets_metadata().iter().filter(is_shown).map(|sheet| (sheet.name.clone(), None)).collect();
    for (name, fit) in &mut fits {
        read(workbook, name, options, |rows| {
            *fit = header::find(&rows, expected).map(|found| found.fitness.0);
            false
        })?;
    }
    let best = fits.iter().map(|fit| fit.1).max().flatten();
    fits.retain(|fit| fit.1 == best);
    match &fits[..] {
        [] => Err(damaged("it has no visible sheet")),
        [_, _, ..] if best.is_some() => {
            let detail = format!(
                "the sheets {} could each hold the table; choose one with --sheet",
                listed(fits.iter().map(|fit| &fit.0))
            );
            Err(Error::invalid(Code::AmbiguousSheet, detail))
        }
        [(name, _), ..] => Ok(name.clone()),
    }
}

/// Hands batches to `deliver` for as long as it returns true.
fn read(workbook: &mut Workbook, sheet: &str, options: &Options, mut deliver: impl FnMut(Rows) -> bool) -> Result<()> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let shown = |style: &Style| {
        style.number_format.as_ref().map_or(Shown::AsStored, |format| Shown::by(&format.format_code, options))
    };
    let formats: Vec<Shown> = cells.styles().iter().map(shown).collect();
    let mut rows = Rows::default();
    let mut current_row = 0;
    let mut next_column = 0;
    let mut shared_bytes = 0;
    while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(damaged)? {
        let (row, column) = cell.get_position();
        if row != current_row {
            rows.end_row(u64::from(current_row) + 1);
            current_row = row;
            shared_bytes = 0;
            next_column = 0;
            if rows.is_full() && !deliver(std::mem::take(&mut rows)) {
                return Ok(());
            }
        }
        if column < next_column || column > 1 << 14 {
            return Err(damaged("its cells are out of order"));
        }
        (next_column..column).for_each(|_| rows.push_cell("", false));
        next_column = column + 1;
        if let DataRef::SharedString(text) = cell.get_value() {
            shared_bytes += text.len();
        }
        // One stored text may stand in every cell.
        if shared_bytes > limits::LINE_BYTES {
            return Err(
                Error::too_large("a row holds over 1 MiB of text; remove its long cells").in_row(u64::from(row) + 1)
            );
        }
        let shown = formats.get(style).copied().unwrap_or(Shown::AsStored);
        match cell.get_value() {
            DataRef::Int(whole) => rows.push_cell(&shown.text(*whole as f64), true),
            DataRef::Float(number) => rows.push_cell(&shown.text(*number), true),
            DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
                rows.push_cell(text, false)
            }
            DataRef::SharedString(text) => rows.push_cell(text, false),
            DataRef::Bool(flag) => rows.push_cell(&flag.to_string(), false),
            DataRef::DateTime(moment) => {
                let (year, month, day, ..) = moment.to_ymd_hms_milli();
                rows.push_cell(&format!("{year:04}-{month:02}-{day:02}"), false);
            }
            DataRef::Error(error) => rows.push_cell(&error.to_string(), false),
            DataRef::Empty => rows.push_cell("", false),
        }
    }
    rows.end_row(u64::from(current_row) + 1);
    deliver(rows);
    Ok(())
}

/// What a number format changes in the meaning of a cell. Rounding and separators change nothing.
#[derive(Clone, Copy)]
enum Shown {
    AsStored,
    PercentagePoints,
    /// With leading zeros, to so many digits.
    Padded(usize),
}

impl Shown {
    fn by(code: &str, options: &Options) -> Self {
        let first_section = code.split(';').next().unwrap_or_default();
        // A percent sign in quotes or after a backslash is only a label.
        let scales = first_section.replace("\\%", "").split('"').step_by(2).any(|part| part.contains('%'));
        match first_section.len() {
            _ if scales && options.percent_is_fraction == Some(false) => Self::PercentagePoints,
            digits @ 2..=40 if first_section.bytes().all(|byte| byte == b'0') => Self::Padded(digits),
            _ => Self::AsStored,
        }
    }

    fn text(self, number: f64) -> String {
        match self {
            Self::PercentagePoints => format!("{number}e2"),
            Self::Padded(digits) if number >= 0.0 && number.fract() == 0.0 => format!("{number:0digits$}"),
            _ => number.to_string(),
        }
    }
}
