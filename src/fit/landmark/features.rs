//! The inputs and terms that a landmark fit adds to those of its spec.
//!
//! Added inputs are `derive` formulas like any others, so the artefact holds them and scoring needs nothing special.

use std::collections::BTreeMap;

use super::settings::LandmarkSettings;
use crate::error::{Result, listed};
use crate::fit::common::CommonSpec;
use crate::fit::formula::{cuts_at, sorted_values, spline_terms};
use crate::fit::{Estimated, Fitter};
use crate::history::{MONTHS_LEFT, OnFault};
use crate::model::fading::Timing;
use crate::numeric::statistics::{golden_fraction, quantile};
use crate::panel::{Grain, Panel, View};
use crate::statements::count_left_out;
use crate::terms::{Input, Scalar, Syntax, Term, Transform, Unit, written_name};

/// A larger panel is thinned to about so many rows, which hold far more pairs than are drawn.
const MOST_ROWS: usize = 4_000_000;
/// The months over which a series' usual change is measured.
const USUAL_CHANGE_MONTHS: i32 = 120;
const MONTHS_SEEN: &str = "months_seen";

/// A panel and a spec with the added inputs.
pub struct Extended {
    pub spec: CommonSpec,
    pub panel: Panel,
    /// From a recent mean to the behaviour that it is of.
    pub parents: BTreeMap<String, String>,
    /// Terms that are left straight.
    straight: Vec<String>,
    /// The inputs that tell of the earlier states.
    history: Vec<String>,
}

/// The terms of every predictor, and the rows in which they can be read.
pub struct Features<'p> {
    pub view: View<'p>,
    /// Those read now, then those on the series and the months on book.
    pub terms: Vec<Term>,
    pub read_now: usize,
    /// The positions of the terms that read only series.
    pub series_terms: Vec<usize>,
    /// For each slot.
    pub is_series: Vec<bool>,
    pub is_history: Vec<bool>,
    /// The open months that a pair can start from, in order.
    pub origins: Vec<u32>,
    pub timing: Timing,
    /// One that ends a step in each calendar month, in order.
    monthly_rows: Vec<u32>,
}

impl Extended {
    pub fn new(settings: &LandmarkSettings, fitter: &mut Fitter) -> Result<Self> {
        fitter.require_whole_months()?;
        (fitter.progress)("working out each account's history");
        let mut extended = Self {
            spec: fitter.spec.clone(),
            panel: thinned(fitter)?,
            parents: BTreeMap::new(),
            straight: vec![],
            history: vec![],
        };
        extended.absorb(&fitter.undeclared_endings(), &mut fitter.warnings);
        extended.list_states();
        extended.add_means(&settings.means)?;
        if extended.spec.rules.has_term() {
            extended.spec.descriptions.entry(MONTHS_LEFT.into()).or_insert("Months to the end of the contract".into());
            extended.add_term(MONTHS_LEFT.into());
        }
        if settings.state_history {
            extended.add_state_history();
        }
        let inputs = extended.spec.inputs()?;
        extended
            .panel
            .derive(&inputs.iter().map(|input| input.name.as_str()).collect::<Vec<_>>(), &extended.spec.rules)?;
        extended.allow_missing(&mut fitter.warnings)?;
        Ok(extended)
    }

    fn absorb(&mut self, endings: &[usize], warnings: &mut Vec<String>) {
        for &state in endings.iter().filter(|_| self.spec.moves.is_empty()) {
            let name = self.panel.state_names[state].clone();
            warnings.push(format!("no account leaves the state {}, so it ends a history; to have a score for it, list it under scores.attrition", listed([&name])));
            self.panel.absorbing[state] = true;
            self.spec.rules.absorbing.push(name);
        }
    }

    /// Every state is a level of the input, so that any account can be scored. The commonest is the base.
    fn list_states(&mut self) {
        let panel = &self.panel;
        let mut counts = vec![0usize; panel.state_names.len()];
        (0..panel.len())
            .filter(|&row| !panel.is_absorbed(row))
            .for_each(|row| counts[usize::from(panel.state[row])] += 1);
        let mut order: Vec<usize> = (0..counts.len()).collect();
        order.sort_by_key(|&state| std::cmp::Reverse(counts[state]));
        self.spec.levels.insert(
            "state".into(),
            order.iter().map(|&state| Scalar::Text(panel.state_names[state].clone())).collect(),
        );
        self.spec.descriptions.entry("state".into()).or_insert_with(|| "Account status".into());
        self.panel.add_state_column();
    }

    fn add_term(&mut self, term: String) {
        if !self.spec.term_lists[0].contains(&term) {
            self.spec.term_lists[0].push(term);
        }
    }

    fn add_input(&mut self, name: &str, formula: String, description: String, unit: Option<Unit>) {
        if !self.spec.rules.derive.contains_key(name) {
            self.spec.units.extend(unit.map(|unit| (name.to_owned(), unit)));
        }
        self.spec.rules.derive.entry(name.to_owned()).or_insert(formula);
        self.spec.descriptions.entry(name.to_owned()).or_insert(description);
    }

    /// Each plain term on a behaviour now is repeated on its recent means.
    fn add_means(&mut self, windows: &[u32]) -> Result<()> {
        for text in self.spec.term_lists[0].clone() {
            let syntax = Syntax::parse(&text)?;
            let [(name, 0)] = syntax.lags()[..] else { continue };
            let is_behaviour = self
                .panel
                .column(name)
                .is_ok_and(|column| column.values.levels().is_none() && self.panel.is_behaviour(column));
            for months in windows.iter().filter(|_| is_behaviour && is_plain(&syntax)) {
                let mean = format!("{name}_mean_{months}");
                let about = self.spec.descriptions.get(name).map_or(name, String::as_str);
                self.add_input(
                    &mean,
                    format!("mean({}, {months})", in_formula(name)),
                    format!("{about}, averaged over {months} months"),
                    self.spec.units.get(name).copied().filter(|unit| *unit == Unit::Share),
                );
                let mut term = syntax.clone();
                term.visit_leaves(&mut |leaf| *leaf = Syntax::Name(mean.clone()));
                self.add_term(term.to_string());
                self.parents.insert(mean, name.to_owned());
            }
        }
        Ok(())
    }

    /// For the states in arrears together, and for each other open state but the commonest.
    fn add_state_history(&mut self) {
        let is_open = |name: &String| !self.spec.rules.absorbing.contains(name);
        let arrears = &self.spec.rules.arrears;
        let others = self.spec.levels["state"]
            .iter()
            .map(Scalar::to_string)
            .filter(|name| is_open(name) && !arrears.contains(name))
            .skip(1);
        let test =
            |name: &str| if name.contains('"') { format!("state == '{name}'") } else { format!("state == \"{name}\"") };
        let mut groups: Vec<(String, String)> =
            others.map(|name| (name.replace(['@', '`'], "_"), test(&name))).collect();
        groups.splice(..0, arrears.iter().any(is_open).then(|| ("arrears".into(), "in_arrears".into())));
        self.add_term("state".into());
        for (name, test) in &groups {
            let inputs = [
                ("share_3", format!("mean({test}, 3)"), format!("Share of the last 3 months in {name}"), Unit::Share),
                (
                    "share_12",
                    format!("mean({test}, 12)"),
                    format!("Share of the last 12 months in {name}"),
                    Unit::Share,
                ),
                (
                    "spells",
                    format!("log1p(sum({test} and not coalesce(lag({test}, 1), 0)))"),
                    format!("Spells in {name} so far"),
                    Unit::LogCount,
                ),
            ];
            for (suffix, formula, description, unit) in inputs {
                let input = format!("{name}_{suffix}");
                self.add_input(&input, formula, description, Some(unit));
                self.add_term(written_name(&input));
                self.straight.push(written_name(&input));
                // The first month counts for more than each later one.
                self.add_term(format!("between({},-inf,0)", written_name(&input)));
                self.history.push(input);
            }
        }
        // A count of spells means little without the months that it was counted over.
        if !groups.is_empty() {
            self.add_input(MONTHS_SEEN, "sum(1)".into(), "Months of account history".into(), None);
            self.add_term(format!("log({MONTHS_SEEN})"));
            self.history.push(MONTHS_SEEN.into());
        }
    }

    /// An input that is ever missing, or is read before a young account's first month, gets an effect for that.
    fn allow_missing(&mut self, warnings: &mut Vec<String>) -> Result<()> {
        let panel = &self.panel;
        let mut added = Vec::new();
        for text in self.spec.term_lists[0].iter().filter(|_| self.spec.rules.missing == OnFault::Stop) {
            for (name, lag) in Syntax::parse(text)?.lags() {
                let Some(column) =
                    panel.column(name).ok().filter(|column| !matches!(column.grain, Grain::Calendar { .. }))
                else {
                    continue;
                };
                let is_known = self.spec.missing_effect.iter().chain(&added).any(|known| known == name);
                if !is_known
                    && (0..panel.len()).any(|row| !panel.is_absorbed(row) && panel.value(column, row, lag).is_nan())
                {
                    added.push(name.to_owned());
                }
            }
        }
        if !added.is_empty() {
            warnings.push(format!(
                "some values of {} are missing, and each gets an effect of its own for that",
                listed(&added)
            ));
        }
        self.spec.missing_effect.extend(added);
        let means = self.parents.iter().filter(|(_, parent)| self.spec.missing_effect.contains(parent));
        self.spec.missing_effect.extend(means.map(|(mean, _)| mean.clone()).collect::<Vec<_>>());
        Ok(())
    }

    pub fn features<'p>(&'p self, settings: &LandmarkSettings, fitter: &mut Fitter<'p>) -> Result<Features<'p>> {
        let panel = &self.panel;
        let mut origins: Vec<u32> =
            (0..panel.len()).filter(|&row| !panel.is_absorbed(row)).map(|row| row as u32).collect();
        let prepared = fitter.prepare(&mut origins)?;

        let view = prepared.view;
        let is_series: Vec<bool> =
            view.columns.iter().map(|column| matches!(column.grain, Grain::Calendar { .. })).collect();
        let (mut ahead, stated): (Vec<Term>, Vec<Term>) = prepared.formulas[0]
            .terms
            .iter()
            .cloned()
            .partition(|term| term.uses_month || term.reads.iter().any(|read| is_series[read.slot]));

        let mut terms: Vec<Term> = Vec::new();
        for term in stated {
            let syntax = Syntax::parse(&term.text)?;
            let bends = settings.curves && is_plain(&syntax) && !self.straight.contains(&term.text);
            let parts = if bends { curve(&syntax, &sorted_values(&syntax, &view, &origins)?) } else { vec![syntax] };
            add_new(&mut terms, &parts, &view)?;
        }
        let month = Syntax::Name("month".into());
        let steps: Vec<u32> = (0..panel.len()).filter(|&row| panel.follows_on(row)).map(|row| row as u32).collect();
        fitter.require_rows(&steps)?;
        let months = sorted_values(&month, &view, &steps)?;
        if settings.months_on_book && ahead.iter().all(|term| !term.uses_month) {
            add_new(&mut ahead, &spline_terms(&month, &cuts_at(&months, [0.02, 0.1, 0.3, 0.6, 0.9])), &view)?;
        }
        let longest =
            panel.histories().map(|rows| panel.month[rows.end - 1] - panel.month[rows.start]).fold(1.0, f64::max);
        let timing = Timing {
            fades: settings.fades.clone(),
            furthest_step: settings.steps.min(longest as u32),
            month_range: ahead.iter().any(|term| term.uses_month).then(|| [months[0], quantile(&months, 0.995)]),
            series: view
                .inputs
                .iter()
                .zip(&is_series)
                .filter(|(_, is_series)| **is_series)
                .map(|(input, _)| input.name.clone())
                .collect(),
            series_ranges: BTreeMap::new(),
        };
        let read_now = terms.len();
        terms.extend(ahead);
        let reads_only_series = |term: &Term| !term.uses_month && term.reads.iter().all(|read| is_series[read.slot]);
        let series_terms = (read_now..terms.len()).filter(|&term| reads_only_series(&terms[term])).collect();
        let by_month: BTreeMap<i32, u32> =
            steps.iter().filter_map(|&row| Some((*panel.calendar.get(row as usize)?, row))).collect();
        let monthly_rows = by_month.into_values().collect();
        let is_history = view.inputs.iter().map(|input| self.history.contains(&input.name)).collect();
        let mut features =
            Features { view, terms, read_now, series_terms, is_series, is_history, origins, timing, monthly_rows };
        features.timing.series_ranges = features.series_ranges();
        Ok(features)
    }

    /// The estimate, with the panel and the rules that its inputs come from.
    pub fn attach(self, estimated: Estimated) -> Estimated {
        Estimated { extension: Some((self.spec.rules, self.panel)), ..estimated }
    }
}

impl Features<'_> {
    /// The values, in each month of the fit, of a term that reads only series.
    pub fn by_month(&self, term: usize) -> impl Iterator<Item = f64> {
        let values = self.monthly_rows.iter().map(move |&row| self.terms[term].evaluate(&self.view.at(&[row]))[0]);
        values.filter(|value| value.is_finite())
    }

    fn series_ranges(&self) -> BTreeMap<String, [f64; 2]> {
        let range = |&term: &usize| {
            let range = [self.by_month(term).reduce(f64::min)?, self.by_month(term).reduce(f64::max)?];
            Some((self.terms[term].text.clone(), range))
        };
        self.series_terms.iter().filter_map(range).collect()
    }

    /// The model's inputs. Each series has its usual change: the 90th percentile of those months in which it moved.
    pub fn inputs(&self) -> Vec<Input> {
        let mut inputs = self.view.inputs.to_vec();
        for (slot, input) in inputs.iter_mut().enumerate().filter(|(slot, _)| self.is_series[*slot]) {
            // The months before the statements count too, so that a short file's last jump is not its usual one.
            let value =
                |lag| self.monthly_rows.last().map_or(f64::NAN, |&row| self.view.value(slot, row as usize, lag));
            let changes = (1..=USUAL_CHANGE_MONTHS).map(|lag| (value(lag) - value(lag + 1)).abs());
            let mut changes: Vec<f64> = changes.filter(|change| *change > 0.0).collect();
            changes.sort_by(f64::total_cmp);
            input.usual_change = (!changes.is_empty()).then(|| quantile(&changes, 0.9));
        }
        inputs
    }
}

fn add_new(terms: &mut Vec<Term>, more: &[Syntax], view: &View) -> Result<()> {
    for syntax in more {
        let term = Term::resolve(syntax, &view.inputs)?;
        if terms.iter().all(|own| own.text != term.text) {
            terms.push(term);
        }
    }
    Ok(())
}

pub fn in_formula(name: &str) -> String {
    if name.starts_with(char::is_alphabetic) { written_name(name) } else { format!("`{name}`") }
}

/// One number, perhaps logged, lagged or differenced.
fn is_plain(syntax: &Syntax) -> bool {
    match syntax {
        Syntax::Name(_) => true,
        Syntax::Log(inner) | Syntax::Lag(inner, _) | Syntax::Diff(inner, _) => is_plain(inner),
        _ => false,
    }
}

/// A spline that is flat among the outliers, and a step at 0 where many rows have just that, as idle cards do.
fn curve(term: &Syntax, sorted: &[f64]) -> Vec<Syntax> {
    let [low, high] = cuts_at(sorted, [0.002, 0.998])[..] else { return vec![term.clone()] };
    let clipped = Syntax::Transformed(term.clone().into(), Transform::Clip { low, high });
    let [below, up_to] = [0.0f64.next_down(), 0.0].map(|bound| sorted.partition_point(|value| *value <= bound));
    let has_pile = 50 * (up_to - below) > sorted.len()
        && 2 * below < up_to
        && sorted[up_to..].first() != sorted.last()
        && up_to < sorted.len();
    let rest = if has_pile { &sorted[up_to..] } else { sorted };
    let step = Syntax::Transformed(term.clone().into(), Transform::Between { low: f64::NEG_INFINITY, high: 0.0 });
    spline_terms(&clipped, &cuts_at(rest, [0.05, 0.35, 0.65, 0.95]))
        .into_iter()
        .chain(has_pile.then_some(step))
        .collect()
}

/// A copy of the panel. Of a large one it has only some accounts, weighted, and as many as can be of those that default.
fn thinned(fitter: &mut Fitter) -> Result<Panel> {
    let panel = fitter.panel;
    let is_default = panel.state_set(fitter.spec.event())?;
    let defaults =
        |account: usize| panel.rows_of(account).last().is_some_and(|last| is_default[usize::from(panel.state[last])]);
    let bad_rows: usize =
        (0..panel.ids.len()).filter(|&account| defaults(account)).map(|account| panel.rows_of(account).len()).sum();
    let kept_bad = bad_rows.min((MOST_ROWS / 2).max(MOST_ROWS.saturating_sub(panel.len() - bad_rows)));
    let share_of = |kept: usize, rows: usize| (kept as f64 / rows as f64).min(1.0);
    let share = |account| {
        if defaults(account) {
            share_of(kept_bad, bad_rows)
        } else {
            share_of(MOST_ROWS - kept_bad, panel.len() - bad_rows)
        }
    };
    let thinned = panel.sample(|account| (golden_fraction(account) < share(account)).then(|| 1.0 / share(account)));
    count_left_out(&mut fitter.left_out, "not_drawn", panel.len() - thinned.len());
    Ok(thinned)
}
