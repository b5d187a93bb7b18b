//! A request, checked once against its model and shared by all of its accounts.

use std::ops::Range;
use std::sync::Arc;

use super::result::Notice;
use super::yardstick::Yardstick;
use crate::calendar::YearMonth;
use crate::codes::WarningCode;
use crate::error::{Code, Error, Place, Result, choices, quoted};
use crate::json::Json;
use crate::limits;
use crate::model::suite::roles;
use crate::model::{Agenda, Identity, Include, Model, Output, Requirements, Version, regime};
use crate::statements::{Form, Indexed};
use crate::table::output::Columns;
use crate::terms::{Given, Keys, Scenario};

#[derive(Clone, Copy, Default)]
pub struct Question<'a> {
    /// None is 12 months.
    pub horizons: Option<&'a [f64]>,
    pub include: &'a [Include],
    pub scenario: Option<&'a Scenario>,
    /// Set when the scenario is a stored one.
    pub scenario_identity: Option<&'a Identity>,
    pub regime: Option<&'a Json<'a>>,
    pub reference: Option<&'a Json<'a>>,
    /// The calendar month of accounts that give none.
    pub as_of: Option<YearMonth>,
    /// The results are to be summed, so they have each month's flows between states, and no points.
    pub is_for_sums: bool,
    /// The sums are to have a range.
    pub is_for_range: bool,
    /// A grave warning fails its account, and a doubt about the file fails the run.
    pub is_strict: bool,
    /// CSV text is written as it is, for a program: no apostrophe keeps a spreadsheet from running it.
    pub is_verbatim: bool,
    /// Each result carries the model's identity and the month.
    pub is_stamped: bool,
    /// The results replace one month's rows in a table.
    pub is_for_table: bool,
    /// Columns or fields of the input that each result repeats.
    pub carry: &'a [String],
    /// Also read each account's balance and months in arrears, and forecast its cure.
    pub standing: bool,
    /// Score each account from its statements up to the month before.
    pub is_month_before: bool,
    /// Score each account from its first statement, with the series as they were known then, for a suite's PD alone.
    pub is_at_opening: bool,
    /// The results are to be staged, so they need no points and no chance of a cure.
    pub is_for_allowance: bool,
    /// Answer only for the account with this id.
    pub only: Option<&'a str>,
    /// Where the statements are of accounts that come as JSON.
    pub book: Option<&'a Arc<Indexed>>,
}

/// What stands in for an input that an account leaves out.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Fallback {
    Nothing,
    Default(f64),
    Constant(f64),
    /// A run of [`Plan::shared_points`].
    Series(Keys, Range<usize>),
}

#[derive(Debug)]
pub struct Plan {
    pub version: Version,
    pub scenario: Option<Identity>,
    /// In the order asked.
    pub horizons: Vec<f64>,
    pub include: Vec<Include>,
    /// Warnings that hold for every account.
    pub notices: Vec<Notice>,
    pub(super) is_strict: bool,
    pub(super) has_points: bool,
    pub(super) is_verbatim: bool,
    pub(super) is_stamped: bool,
    pub(super) is_for_table: bool,
    /// The column that says how many accounts each stands for, where the results are summed and the fit had one.
    pub(super) weight_column: Option<String>,
    pub carry: Vec<String>,
    pub(super) reads_standing: bool,
    pub(super) is_month_before: bool,
    pub(super) is_at_opening: bool,
    pub(super) only: Option<String>,
    pub book: Option<Arc<Indexed>>,
    /// For each horizon, its place among `agenda.stops`.
    pub stop_of: Vec<usize>,
    pub(super) as_of: Option<YearMonth>,
    pub(super) agenda: Agenda,
    pub requirements: Requirements,
    pub(super) fallbacks: Vec<Fallback>,
    pub(super) shared_points: Vec<(i32, f64)>,
    pub(super) yardstick: Option<Yardstick>,
    /// The fields of a statement whose earlier months are read.
    pub(super) lagged_fields: Vec<usize>,
}

/// Numbers in one account's result: about 5 MB of JSON.
const MOST_VALUES: usize = 200_000;

impl Plan {
    pub fn new(version: Version, question: &Question) -> Result<Self> {
        let model = &*version.model;
        let horizons = question.horizons.unwrap_or(&[12.0]);
        if horizons.is_empty() || horizons.len() > limits::HORIZONS {
            return Err(Error::invalid(Code::InvalidHorizon, format!("ask for 1 to {} horizons", limits::HORIZONS))
                .at("horizons"));
        }
        horizons
            .iter()
            .enumerate()
            .try_for_each(|(index, months)| model.check_horizon(*months).at(index))
            .at("horizons")?;
        // Adding 0 turns -0 into 0.
        let horizons: Vec<f64> = horizons.iter().map(|months| months + 0.0).collect();
        let wants = |output| question.include.contains(&output);
        let agenda = Agenda {
            stops: model.stops(&horizons),
            matrix: wants(Include::Matrix),
            ever: wants(Include::Ever),
            months_in_state: wants(Include::MonthsInState),
            flows: question.is_for_sums || question.is_for_range,
            range: question.is_for_range,
            is_pd_only: question.is_at_opening,
            cure: (question.standing && !question.is_for_allowance).then(|| model.good_states()),
            belief: question.regime.map(|belief| read_belief(model, belief)).transpose().at("regime")?,
            ..Agenda::default()
        };
        let requirements = model.requirements(&agenda.stops);
        let default = |input: &crate::terms::Input| {
            input.default.as_ref().map_or(Ok(Fallback::Nothing), |value| input.encode(value).map(Fallback::Default))
        };
        let mut plan = Self {
            scenario: question.scenario_identity.cloned(),
            stop_of: horizons.iter().map(|months| agenda.stops.partition_point(|stop| stop < months)).collect(),
            include: question.include.to_vec(),
            as_of: question.as_of,
            notices: vec![],
            is_strict: question.is_strict,
            has_points: !(question.is_for_sums || question.is_for_allowance || question.is_at_opening),
            is_at_opening: question.is_at_opening,
            is_verbatim: question.is_verbatim,
            is_stamped: question.is_stamped,
            is_for_table: question.is_for_table,
            weight_column: model.weight_column().filter(|_| question.is_for_sums).map(Into::into),
            carry: question.carry.to_vec(),
            reads_standing: question.standing || wants(Include::Statements),
            is_month_before: question.is_month_before,
            book: question.book.cloned(),
            only: question.only.map(Into::into),
            fallbacks: model.inputs.iter().map(default).collect::<Result<_>>()?,
            shared_points: vec![],
            yardstick: None,
            lagged_fields: lagged_fields(model, &requirements),

            horizons,
            agenda,
            requirements,
            version,
        };
        if !question.carry.is_empty() {
            crate::terms::check_names(question.carry, limits::CARRIED_COLUMNS).at("carry")?;
        }
        if let Some(scenario) = question.scenario {
            plan.bind(scenario).at("scenario")?;
        }
        if wants(Include::Reasons) {
            plan.yardstick = Yardstick::new(&plan.version.model, &plan.agenda, question.reference, &mut plan.notices)
                .at("reference")?;
        } else if question.reference.is_some() {
            return Err(Error::invalid(
                Code::InvalidField,
                "a reference account serves only reasons; add \"reasons\" to `include`",
            )
            .at("reference"));
        }
        if plan.model().unconverged {
            plan.add_notice(Notice::new(
                WarningCode::NotConverged,
                "this model's fit did not converge; refit it before relying on its scores",
            ))?;
        }
        let faults: Vec<_> = plan.model().faults_of_first_release().collect();
        plan.notices.extend(
            faults.into_iter().map(|fault| Notice::new(WarningCode::RefitAdvised, format!("{fault}; fit it again"))),
        );
        if plan.values_per_account() > MOST_VALUES {
            return Err(Error::too_large(format!(
                "a result holds at most {MOST_VALUES} numbers; ask for fewer horizons, or leave out the matrix"
            ))
            .at("horizons"));
        }
        Ok(plan)
    }

    /// A strict plan fails on a grave one.
    pub fn add_notice(&mut self, notice: Notice) -> Result<()> {
        if notice.grave && self.is_strict {
            return Err(notice.into());
        }
        self.notices.push(notice);
        Ok(())
    }

    pub fn model(&self) -> &Model {
        &self.version.model
    }

    #[inline]
    pub(super) fn statement_form(&self) -> Result<&Form> {
        self.model().statement_form_with(self.reads_standing)
    }

    #[inline]
    pub(super) fn passes_over(&self, id: &str) -> bool {
        self.only.as_ref().is_some_and(|only| only != id)
    }

    fn bind(&mut self, scenario: &Scenario) -> Result<()> {
        let inputs = &self.version.model.inputs;
        for (name, given) in &scenario.0 {
            if inputs.slots(name).is_empty() {
                self.notices.push(Notice::new(
                    WarningCode::UnusedInput,
                    format!("the model does not read the scenario's {}", quoted(name)),
                ));
            }
            if given.is_level() && self.version.model.reads_only_changes(name) {
                let detail = format!(
                    "the model reads only the changes in {}, so the scenario's level does nothing; give its path, from where it has been",
                    quoted(name)
                );
                self.notices.push(Notice::new(WarningCode::LevelIgnored, detail));
            }
            for &slot in inputs.slots(name) {
                self.fallbacks[slot] = match given {
                    Given::Constant(value) => Fallback::Constant(inputs.require_scalar(slot, value).at(name)?),
                    Given::Series(keys, points) => {
                        let start = self.shared_points.len();
                        for (key, value) in points {
                            let value = inputs
                                .require_scalar(slot, value)
                                .map_err(|error| error.at(keys.written(*key)).at(name))?;
                            // Seen from a month earlier, the same calendar month is one further ahead.
                            let shift = i32::from(self.is_month_before && *keys == Keys::MonthsFromNow);
                            self.shared_points.push((*key + shift, value));
                        }
                        Fallback::Series(*keys, start..self.shared_points.len())
                    }
                };
            }
        }
        Ok(())
    }

    /// Every account must give this slot itself.
    pub(super) fn requires(&self, slot: usize) -> bool {
        self.fallbacks[slot] == Fallback::Nothing && !self.model().inputs[slot].is_optional
    }

    /// The scenario gives this slot by calendar month. As in a fit, it then wins over a column of the statements.
    pub(super) fn has_calendar_series(&self, slot: usize) -> bool {
        matches!(self.fallbacks[slot], Fallback::Series(Keys::Calendar, _))
    }

    /// The same for an input's name.
    pub fn has_series_for(&self, name: &str) -> bool {
        self.model().inputs.slots(name).iter().any(|&slot| self.has_calendar_series(slot))
    }

    /// The model is a suite, and the scenario gives its EAD part nothing.
    pub(super) fn leaves_exposure_alone(&self) -> bool {
        let is_own = |fallback: &Fallback| matches!(fallback, Fallback::Nothing | Fallback::Default(_));
        self.model().part(roles::EAD).is_some_and(|ead| self.fallbacks[ead.slots()].iter().all(is_own))
    }

    pub fn has_calendar_scenario(&self) -> bool {
        (0..self.fallbacks.len()).any(|slot| self.has_calendar_series(slot))
    }

    /// Refuses to carry a column whose name the results have already.
    pub fn check_carried(&self, columns: &Columns) -> Result<()> {
        let is_repeated = |carried: &&String| columns.iter().filter(|(name, _)| name == *carried).count() > 1;
        let Some(name) = self.carry.iter().find(is_repeated) else { return Ok(()) };
        let detail = format!("the results have a column {} already; do not carry it", quoted(name));
        Err(Error::invalid(Code::RepeatedColumn, detail).at("carry"))
    }

    pub fn includes(&self, output: Include) -> bool {
        self.include.contains(&output)
    }

    /// What each answer holds at a horizon.
    pub fn outputs_at(&self, months: f64) -> impl Iterator<Item = &'static Output> {
        let is_given = move |output: &&Output| {
            months >= output.first_month && output.on_request.is_none_or(|include| self.includes(include))
        };
        self.model().outputs.iter().copied().filter(is_given)
    }

    /// Roughly how many numbers one result holds.
    pub fn values_per_account(&self) -> usize {
        let states = self.model().states().map_or(0, |states| states.len());
        let tables = usize::from(self.agenda.matrix) + usize::from(self.agenda.flows);
        self.horizons.len() * (8 + 3 * self.model().scores.len() + 3 * states + tables * states * states)
    }

    /// Accounts in a piece that writes at most a few megabytes, and holds a core for a few milliseconds.
    pub fn piece_size(&self) -> usize {
        (200_000 / self.values_per_account()).min((0.16 / self.estimated_seconds(8)) as usize).clamp(8, 4096)
    }

    /// An upper estimate of the processor time that scoring so many accounts takes, at ordinary rates.
    pub fn estimated_seconds(&self, accounts: u64) -> f64 {
        let accounts = if self.only.is_some() { 1 } else { accounts };
        self.computing_seconds(accounts) + self.printing_seconds(accounts)
    }

    pub fn printing_seconds(&self, accounts: u64) -> f64 {
        accounts as f64 * (self.values_per_account() + self.model().inputs.len()) as f64 * 25e-9
    }

    pub fn computing_seconds(&self, accounts: u64) -> f64 {
        let model = self.model();
        let targets =
            model.states().filter(|_| self.agenda.ever).map_or(0, |states| states.len() + states.scores.len());
        let reasons = self.yardstick.as_ref().map_or(0, |yardstick| yardstick.candidates.len());
        let passes = (1
            + usize::from(self.agenda.matrix)
            + 2 * usize::from(self.agenda.months_in_state)
            + usize::from(self.agenda.cure.is_some())
            + targets
            + reasons) as f64;
        let operations = passes * (self.requirements.setup_work + self.requirements.work * accounts.div_ceil(8) as f64);
        operations * 0.7e-9
    }
}

fn lagged_fields(model: &Model, requirements: &Requirements) -> Vec<usize> {
    let fields = model.statement_form().map_or(&[][..], |form| &form.of_slots);
    let lagged =
        fields.iter().zip(&requirements.windows).filter(|(_, window)| window.is_some_and(|window| window.first < 0));
    lagged.filter_map(|(field, _)| *field).collect()
}

pub fn read_belief(model: &Model, belief: &Json) -> Result<Vec<f64>> {
    let invalid = |detail: String| Error::invalid(Code::InvalidRegime, detail);
    let names = &model.regime().ok_or_else(|| invalid("this model has no regimes; remove `regime`".into()))?.names;
    let Json::Object(fields) = belief else {
        return Err(invalid(format!("give each regime's probability, like {{\"{}\": 1}}", names[0])));
    };
    let mut chances = vec![None; names.len()];
    for (name, chance) in fields {
        let index = names.iter().position(|known| known == name);
        let index = index
            .ok_or_else(|| invalid(format!("the model has no regime {}; {}", quoted(name), choices(name, names))))
            .at(name)?;
        if chances[index]
            .replace(chance.number().ok_or_else(|| invalid("give a probability".into())).at(name)?)
            .is_some()
        {
            return Err(crate::json::repeated_key(name));
        }
    }
    // A regime left out has no chance, which the others must confirm by summing to 1.
    regime::probabilities(&chances.iter().map(|chance| chance.unwrap_or(0.0)).collect::<Vec<_>>(), names.len())
}
