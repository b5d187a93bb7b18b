//! From files to a panel: every account's history, collected.

use super::series::series_column;
use super::workouts::Aftermath;
use super::{Column, Grain, NO_LEVEL, Panel, Values};
use crate::error::{Code, Error, Result, quoted};
use crate::history::{Rules, Seen};
use crate::statements::{
    Clock, ColumnRequest, Content, Files, Gathered, Histories, Layout, Reading, StatementFile, Timeline,
};
use crate::table::in_file;

/// Some accounts' rows.
#[derive(Default)]
struct Piece {
    ids: Vec<String>,
    lengths: Vec<usize>,
    /// By position among these accounts.
    aftermaths: Vec<(usize, Aftermath)>,
    month: Vec<f64>,
    calendar: Vec<i32>,
    days: Vec<f64>,
    state: Vec<u8>,
    source_row: Vec<u32>,
    /// For each field that is kept.
    columns: Vec<Vec<f64>>,
    /// For each field: it tests a category, and holds in some row.
    has_held: Vec<bool>,
}

/// Which of a file's fields become the panel's columns.
struct Collector<'a> {
    layout: &'a Layout,
    kept: Vec<(usize, Grain)>,
    /// The fields that test a category.
    tests: Vec<usize>,
    /// The field with each statement's day, where that counts.
    day: Option<usize>,
}

pub fn load(files: &Files, rules: &Rules, wanted: &[ColumnRequest], progress: &dyn Fn(&str)) -> Result<Panel> {
    let is_series = |name: &str| files.series.0.contains_key(name);
    let (of_series, own): (Vec<_>, Vec<_>) = wanted.iter().cloned().partition(|wanted| is_series(&wanted.name));
    let tables = files.open_for(rules, wanted)?;
    let collect = || {
        let file = StatementFile::requested(tables, rules, &own, is_series)?;
        refuse_formulas_of_series(&file.layout, &own, is_series)?;
        let fields = file.require(&own)?;
        let gathered = file.gather(&files.telling(progress))?;
        progress("putting the rows in order");
        Panel::collect(&gathered, &fields)
    };
    let mut panel = collect().map_err(in_file(&files.data_name()))?;
    own.iter().filter(|wanted| wanted.is_category.is_none()).for_each(|wanted| panel.doubt_category(&wanted.name));
    if wanted.iter().any(|wanted| wanted.name == "state") {
        panel.add_state_column();
    }
    for ColumnRequest { name, .. } in &of_series {
        panel.join_series(series_column(name, &files.series.0[name])?)?;
    }
    Ok(panel)
}

fn refuse_formulas_of_series(
    layout: &Layout,
    wanted: &[ColumnRequest],
    is_series: impl Fn(&str) -> bool,
) -> Result<()> {
    for ColumnRequest { name, .. } in wanted {
        let lacking = layout.first_lacking(layout.form.requested(name).into_iter());
        if let Some(series) = lacking.map(|field| &layout.form.fields[field].name).filter(|source| is_series(source)) {
            let detail = format!(
                "{} is derived from the series {}, whose future a formula cannot read; use the series in `terms`",
                quoted(name),
                quoted(series)
            );
            return Err(Error::invalid(Code::InvalidSpec, detail));
        }
    }
    Ok(())
}

impl Panel {
    fn collect(gathered: &Gathered, fields: &[usize]) -> Result<Self> {
        let layout = &*gathered.layout;
        let form = &layout.form;
        let collector = Collector::new(layout, fields)?;
        let mut panel = collector.empty_panel(gathered.rows);
        let mut days = Vec::new();
        let mut has_held = vec![false; form.fields.len()];
        let reading = Reading {
            fields,
            keeps_days: collector.day.is_some(),
            needs_opening: true,
            weight: None,
            watch: &|| Ok(()),
        };
        let add = |mut piece: Piece| {
            days.append(&mut piece.days);
            has_held.iter_mut().zip(&piece.has_held).for_each(|(held, more)| *held |= more);
            panel.append(piece);
            Ok(())
        };
        panel.left_out = gathered.read_all(&reading, |histories| Ok(collector.piece(histories)), add)?.left_out;
        if panel.len() == 0 {
            return Err(Error::invalid(
                Code::NoRows,
                "no account has an opening date; give them, or remove that column",
            ));
        }
        panel.absorbing = panel.state_set(&form.rules.absorbing)?;
        panel.index();
        panel.measure_days(&days);
        panel.notices = gathered.notices.take();
        panel.restore_written_off_balances(&form.rules);
        let never_true = collector.tests.iter().filter(|&&field| !has_held[field]);
        panel.notices.extend(never_true.map(|&field| &form.recipe.ingredients[field]).map(|test| {
            format!(
                "a formula tests whether {} is {}, and in no row is it; check the spelling",
                quoted(&test.name),
                quoted(test.is.as_deref().unwrap_or_default())
            )
        }));
        Ok(panel)
    }

    fn append(&mut self, piece: Piece) {
        for (account, length) in (self.ids.len() as u32..).zip(piece.lengths) {
            self.account.extend(std::iter::repeat_n(account, length));
        }
        let first = self.ids.len();
        self.aftermaths.extend(piece.aftermaths.into_iter().map(|(own, aftermath)| ((first + own) as u32, aftermath)));
        self.ids.extend(piece.ids);
        self.month.extend(piece.month);
        self.calendar.extend(piece.calendar);
        self.state.extend(piece.state);
        self.source_row.extend(piece.source_row);
        for (column, more) in self.columns.iter_mut().zip(piece.columns) {
            match &mut column.values {
                Values::Numbers(numbers) => numbers.extend(more),
                Values::Levels(codes, _) => {
                    codes.extend(more.iter().map(|&level| if level.is_nan() { NO_LEVEL } else { level as u16 }))
                }
            }
        }
    }

    /// Many ledgers show 0 in the month of a charge-off. If most do here, each takes the balance of the month before.
    fn restore_written_off_balances(&mut self, rules: &Rules) {
        let Ok(column) = self.column("balance") else { return };
        let owed_before = |&row: &usize| self.follows_on(row) && self.value(column, row, 1) > 0.0;
        let defaults: Vec<usize> =
            self.defaults(rules).into_iter().map(|row| row as usize).filter(owed_before).collect();
        let zeroed: Vec<usize> = defaults.iter().copied().filter(|&row| self.value(column, row, 0) == 0.0).collect();
        let balances = self.columns.iter_mut().find(|column| column.name == "balance").map(|column| &mut column.values);
        if let Some(Values::Numbers(balances)) = balances.filter(|_| 2 * zeroed.len() > defaults.len()) {
            zeroed.iter().for_each(|&row| balances[row] = balances[row - 1]);
            self.notices.push(format!(
                "{} of the {} defaults have a balance of 0, as if it was written off, so that of the month before is taken",
                zeroed.len(),
                defaults.len()
            ));
        }
    }

    /// A column is taken for a category by its first rows, which may all have been text for want of a number.
    fn doubt_category(&mut self, name: &str) {
        const MANY_LEVELS: usize = 20;
        let Ok(Values::Levels(_, levels)) = self.column(name).map(|column| &column.values) else { return };
        let numbers = levels.iter().filter(|level| level.replace(',', ".").parse::<f64>().is_ok()).count();
        if numbers > MANY_LEVELS && 5 * numbers > 4 * levels.len() {
            self.notices.push(format!("{} is fitted as a category, although {numbers} of its values are numbers; if it is an amount, empty the cells that hold text", quoted(name)));
        }
    }
}

impl<'a> Collector<'a> {
    /// Besides `fields`, it keeps the numbers that they and the states are made from.
    fn new(layout: &'a Layout, fields: &[usize]) -> Result<Self> {
        let form = &layout.form;
        let needed = layout.needed(fields)?;
        let each = || (0..form.fields.len()).filter(|&field| needed[field]);
        let is_source = |field: &usize| {
            matches!(form.fields[*field].content, Content::Number | Content::Date) && layout.has(*field)
        };
        let kept: indexmap::IndexSet<usize> = fields.iter().copied().chain(each().filter(is_source)).collect();
        let grain = |field: usize| {
            let is_constant = layout.is_in_applications(field) && !form.rules.is_date(&form.fields[field].name);
            (field, if is_constant { Grain::Account } else { Grain::Row })
        };
        Ok(Self {
            layout,
            kept: kept.into_iter().map(grain).collect(),
            tests: each().filter(|&field| matches!(form.fields[field].content, Content::Is(_))).collect(),
            day: form.day.filter(|&field| !form.rules.fill_forward && layout.has(field)),
        })
    }

    /// Growing a long column copies it into fresh memory, which costs more than reading it, so there is room for `rows`.
    fn empty_panel(&self, rows: usize) -> Panel {
        let layout = self.layout;
        let column = |&(field, grain): &(usize, Grain)| {
            let room = if grain == Grain::Row { rows } else { 0 };
            let values = match layout.levels(field) {
                Some(names) => Values::Levels(Vec::with_capacity(room), names.to_vec()),
                None => Values::Numbers(Vec::with_capacity(room)),
            };
            Column { name: layout.form.fields[field].name.clone(), grain, values }
        };
        Panel {
            account: Vec::with_capacity(rows),
            month: Vec::with_capacity(rows),
            calendar: Vec::with_capacity(if layout.has_calendar() { rows } else { 0 }),
            state: Vec::with_capacity(rows),
            source_row: Vec::with_capacity(rows),
            state_names: layout.form.state_names.clone(),
            origins: layout.origins().clone(),
            seen: Seen {
                states: layout.form.state_names.clone(),
                counts_from_first_row: layout.counts_from_first_row(),
                counts_backwards: layout.clock == Clock::Backwards,
            },
            columns: self.kept.iter().map(column).collect(),
            end: layout.span.map_or(0.0, |[_, last]| last),
            rows_read: rows,
            ..Panel::default()
        }
    }

    fn piece(&self, histories: &mut Histories) -> Piece {
        let parcel = histories.parcel;
        let has_held = vec![false; self.layout.form.fields.len()];
        let mut piece = Piece { columns: vec![vec![]; self.kept.len()], has_held, ..Piece::default() };
        while let Some((index, timeline)) = histories.next_account() {
            piece.ids.push(parcel.account(index).id.to_owned());
            self.add(timeline, &mut piece);
        }
        piece
    }

    fn add(&self, timeline: &Timeline, piece: &mut Piece) {
        let history = &timeline.history;
        let statements = || 0..timeline.len();
        piece.aftermaths.extend(Aftermath::of(self.layout, timeline).map(|own| (piece.lengths.len(), own)));
        piece.lengths.push(timeline.len());
        piece.month.extend(&history.month);
        piece.state.extend(history.state.iter().map(|state| *state as u8));
        piece.source_row.extend(statements().map(|statement| timeline.place(statement) as u32));
        let dates = statements().map_while(|statement| timeline.calendar(&self.layout.form, statement));
        piece.calendar.extend(dates.map(|month| month as i32));
        if let Some(field) = self.day {
            piece.days.extend(statements().map(|statement| timeline.value(field, statement)));
        }
        for (values, &(field, grain)) in piece.columns.iter_mut().zip(&self.kept) {
            values.extend(&history.columns[field][..if grain == Grain::Row { timeline.len() } else { 1 }]);
        }
        self.tests.iter().for_each(|&field| piece.has_held[field] |= history.columns[field].contains(&1.0));
    }
}
