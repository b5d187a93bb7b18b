//! `landmark`: a multinomial logit for each state that is left.

use serde::Deserialize;
use serde_json::{Value, json};

use super::climate::{self, ClimateFit, Steps};
use super::departures::Departures;
use super::effects::{self, Contrast};
use super::features::{Extended, Features};
use super::ladder::Ladder;
use super::maturity;
use super::pairs::{self, PairDesign};
use super::regression::{FadingEstimate, Regression, Response, Solution};
use super::settings::LandmarkSettings;
use crate::error::{Code, Error, Result, quoted};
use crate::fit::common::{CommonSpec, Transition, require};
use crate::fit::steps::move_name;
use crate::fit::{Estimated, Estimator, Fitter, Progress};
use crate::history::OnFault;
use crate::model::landmark::{FadingTransition, Landmark};
use crate::model::{States, Stored};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct LandmarkSpec {
    /// With none, every move that is seen.
    transitions: Vec<Transition>,
    impossible: OnFault,
    /// Whether to learn the climate and the vintages. It is done wherever there is a calendar, unless this is false.
    climate: Option<bool>,
    /// Its keys stand beside the others.
    #[serde(skip)]
    pub settings: LandmarkSettings,
}

impl Estimator for LandmarkSpec {
    fn declare(&self, spec: &mut CommonSpec) -> Result<()> {
        let has_own_terms = |transition: &Transition| matches!(transition, Transition::Table { terms: Some(_), .. });
        require(
            !self.transitions.iter().any(has_own_terms),
            "a landmark model's transitions all have the same terms, which rare ones shrink; remove their own",
        )?;
        if spec.rules.states.is_empty() && self.transitions.is_empty() {
            spec.declare_event(&[]);
        } else {
            spec.declare_states(&self.transitions)?;
        }
        spec.declare_predictor(None);
        self.settings.declare(spec)
    }

    fn estimate(&self, fitter: &mut Fitter) -> Result<Estimated> {
        let settings = &self.settings;
        let extended = Extended::new(settings, fitter)?;
        let (panel, rules) = (&extended.panel, &extended.spec.rules);
        let mut own = fitter.on(&extended.spec, panel);
        let mut steps = own.steps(true)?;
        own.retain(&mut steps, "after_absorbing_state", |row| !panel.is_absorbed(row - 1));
        own.retain(&mut steps, "at_or_after_maturity", maturity::is_before(panel, rules.has_term())?);
        let states = self.find_moves(&mut own, &mut steps)?;
        let maturity = rules.has_term().then(|| maturity::rule(&states, &mut own)).transpose()?;
        let features = extended.features(settings, &mut own)?;

        let mut all = Departures::of(&states, panel, &steps);
        let ladder = Ladder::new(&states, &rules.arrears, &all);
        all.sort_by_key(|departures| departures.from != ladder.lead.0);
        let mut climate = ClimateFit::new(&features, &states, &ladder, &all).filter(|_| self.climate != Some(false));
        let regressions =
            Regressions { settings, features: &features, states: &states, ladder: &ladder, progress: own.progress };
        let mut lead = None;
        let fit_state = |departures| Ok((departures, regressions.fit(departures, &mut lead, climate.as_mut())?));
        let mut fits: Vec<(&Departures, StateFit)> = all.iter().map(fit_state).collect::<Result<_>>()?;
        fits.sort_by_key(|(departures, _)| departures.from);
        let climate = climate.map(|climate| climate.finish(&mut own.warnings)).transpose()?;

        let (mut summary, records) = regressions.describe(&fits, &effects::contrasts(&features, &extended.parents));
        summary += &climate.as_ref().map_or(String::new(), |climate| format!("{}\n", climate::summary(climate)));
        let log_likelihood = fits.iter().map(|(_, fit)| fit.solution.log_likelihood).sum();
        let stored = Landmark {
            states: states.names.clone(),
            scores: rules.scores.clone(),
            timing: features.timing.clone(),
            transitions: fits
                .iter()
                .flat_map(|(departures, fit)| regressions.stored(departures, &fit.solution.estimates))
                .collect(),
            climate,
            maturity,
            cutoffs: vec![],
        };
        let mut estimated = Estimated {
            log_likelihood,
            rows: steps.len(),
            summary,
            ..Estimated::new(Stored::Landmark(stored), features.inputs(), vec![], features.origins)
        };
        estimated.details.insert("parts".into(), records.into());
        fitter.left_out = own.left_out;
        fitter.warnings.extend(own.warnings);
        Ok(extended.attach(estimated))
    }
}

/// What the regressions of all the states share.
struct Regressions<'a> {
    settings: &'a LandmarkSettings,
    features: &'a Features<'a>,
    states: &'a States,
    ladder: &'a Ladder,
    progress: Progress<'a>,
}

struct StateFit {
    solution: Solution,
    pairs: usize,
}

impl Regressions<'_> {
    /// The lead's state comes first, and leaves the `lead`'s estimate for the others.
    fn fit(
        &self,
        departures: &Departures,
        lead: &mut Option<FadingEstimate>,
        mut climate: Option<&mut ClimateFit>,
    ) -> Result<StateFit> {
        let Self { settings, features, progress, .. } = *self;
        let name = format!("from {}", self.states.names[departures.from]);
        progress(&format!("{name}: drawing pairs"));
        let outcome = |row: usize| departures.outcome_at(features.view.panel, row);
        let steps = Steps { view: &features.view, timing: &features.timing, rows: &departures.rows, outcome: &outcome };
        let mut design = self.design(departures, &outcome)?;
        let response = Response::Moves(departures.ends.len());
        let held = if climate.is_some() { &features.series_terms[..] } else { &[] };

        let first = Regression::new(features, &design, response, settings.ridge, held);
        let (sketch, start) = first.sketch(&name, first.start(&departures.crude_log_odds()), progress);
        let mut known = Vec::new();
        if let Some(climate) = &mut climate {
            progress(&format!("{name}: the climate and the vintages"));
            let offsets = climate.learn(departures, &steps, self.stored(departures, &sketch))?;
            known = offsets.known();
            design.set_offsets(features, &known, |index, pair| offsets.hidden(index, pair));
        }
        let leading = (0..departures.ends.len()).find(|index| self.ladder.leads(departures, index + 1));
        let mut second = Regression::new(features, &design, response, settings.ridge, held);
        if let Some(lead) = leading.map(|index| &sketch[index]).or(lead.as_ref()) {
            (0..departures.ends.len())
                .filter(|index| Some(*index) != leading)
                .for_each(|index| second.lean(index, lead));
        }
        known.iter().enumerate().for_each(|(index, known)| second.rescale(index, known));
        let mut solution = second.fit(&name, start, progress)?;
        solution
            .estimates
            .iter_mut()
            .zip(&known)
            .for_each(|(estimate, known)| estimate.include(known, features, &design));
        if let Some(index) = leading {
            *lead = Some(solution.estimates[index].clone());
        }
        if let Some(climate) = climate {
            climate.settle(departures, &steps, &self.stored(departures, &solution.estimates))?;
        }
        Ok(StateFit { solution, pairs: design.pairs() })
    }

    fn design(&self, departures: &Departures, outcome: &(impl Fn(usize) -> usize + Sync)) -> Result<PairDesign> {
        let wanted = |outcome: usize| f64::from(self.settings.pairs) / if outcome == 0 { 1.0 } else { 3.0 };
        let wanted: Vec<f64> = (0..departures.counts.len()).map(wanted).collect();
        let shards = pairs::draw(self.features, &departures.rows, outcome, &wanted, self.settings.seed);
        if shards.iter().all(Vec::is_empty) {
            let detail = format!(
                "no usable step starts in the state {}; remove its transitions, or list it under `absorbing`",
                quoted(&self.states.names[departures.from])
            );
            return Err(Error::invalid(Code::NoRows, detail));
        }
        Ok(PairDesign::new(self.features, shards, |pair| outcome(pair.target as usize) as f64))
    }

    fn stored(&self, departures: &Departures, estimates: &[FadingEstimate]) -> Vec<FadingTransition> {
        let name = |state: usize| self.states.names[state].clone();
        let transition = |(&to, estimate): (&usize, &FadingEstimate)| {
            let (lasting, fading) = estimate.predictors(self.features);
            FadingTransition { from: name(departures.from), to: name(to), lasting, fading }
        };
        departures.ends.iter().zip(estimates).map(transition).collect()
    }

    /// For the terminal, and for the record.
    fn describe(&self, fits: &[(&Departures, StateFit)], contrasts: &[Contrast]) -> (String, Vec<Value>) {
        let mut summary = String::from(
            "Each change multiplies the odds of the move, against staying, by the figure shown (95% interval).\n\n",
        );
        let mut records = Vec::new();
        for (departures, StateFit { solution, pairs }) in fits {
            for (index, estimate) in solution.estimates.iter().enumerate() {
                let name = move_name(self.states, (departures.from, departures.ends[index]));
                let (events, rows) = (departures.counts[index + 1], departures.rows.len());
                let (table, effects) = effects::describe(self.features, contrasts, estimate, f64::exp);
                let table = if contrasts.is_empty() { String::new() } else { table.to_string() };
                summary += &format!("{name}: {events} moves in {rows} steps\n{table}\n");
                let ridge = solution.ridges[index];
                records.push(json!({"name": name, "rows": rows, "events": events, "pairs": pairs, "ridge": ridge, "odds_ratios": effects}));
            }
        }
        (summary, records)
    }
}

impl LandmarkSpec {
    /// The listed moves, or else those that `steps` make.
    fn find_moves(&self, fitter: &mut Fitter, steps: &mut Vec<u32>) -> Result<States> {
        let panel = fitter.panel;
        if !self.transitions.is_empty() {
            let states = fitter.spec.chain()?;
            fitter.settle_impossible(self.impossible, steps, |from, to| states.moves.contains(&(from, to)))?;
            return Ok(states);
        }
        let mut states = States::new(&panel.state_names, &fitter.spec.rules.scores, &[])?;
        let seen = steps
            .iter()
            .map(|&row| (usize::from(panel.state[row as usize - 1]), usize::from(panel.state[row as usize])));
        states.moves =
            seen.filter(|(from, to)| from != to).collect::<std::collections::BTreeSet<_>>().into_iter().collect();
        if states.moves.iter().all(|(_, to)| !states.score("default").is_none_or(|default| default.contains(*to))) {
            return Err(Error::invalid(
                Code::NoEvents,
                "no account defaults in the rows used; check the names of the states, and scores.default",
            ));
        }
        for state in (0..states.len()).filter(|&state| states.absorbs(state) && !panel.absorbing[state]) {
            fitter.warnings.push(format!(
                "no account is seen to leave the state {}, so in the model none does",
                quoted(&states.names[state])
            ));
        }
        Ok(states)
    }
}
