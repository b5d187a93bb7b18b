//! `landmark`: a multinomial logit for each state that is left.

use serde::Deserialize;
use serde_json::json;

use super::effects;
use super::features::Extended;
use super::pairs::{self, PairDesign};
use super::regression::{Regression, Response};
use super::settings::LandmarkSettings;
use crate::error::{Code, Error, Result, quoted};
use crate::fit::common::{CommonSpec, Transition, require};
use crate::fit::steps::move_name;
use crate::fit::{Estimated, Estimator, Fitter};
use crate::history::OnFault;
use crate::model::landmark::{FadingTransition, Landmark};
use crate::model::{States, Stored};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct LandmarkSpec {
    /// With none, every move that is seen.
    transitions: Vec<Transition>,
    impossible: OnFault,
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
        self.settings.check()
    }

    fn estimate(&self, fitter: &mut Fitter) -> Result<Estimated> {
        let settings = &self.settings;
        let extended = Extended::new(settings, fitter)?;
        let panel = &extended.panel;
        let mut own = fitter.on(&extended.spec, panel);
        let mut steps = own.steps(true)?;
        own.retain(&mut steps, "after_absorbing_state", |row| !panel.is_absorbed(row - 1));
        let states = self.find_moves(&mut own, &mut steps)?;
        let features = extended.features(settings, &mut own)?;
        let contrasts = effects::contrasts(&features, &extended.parents);

        let mut summary = String::from(
            "Each change multiplies the odds of the move, against staying, by the figure shown (95% interval).\n\n",
        );
        let mut transitions = Vec::new();
        let mut records = Vec::new();
        let mut log_likelihood = 0.0;
        for from in (0..states.len()).filter(|&state| !states.absorbs(state)) {
            let ends: Vec<usize> = states.moves.iter().filter(|(start, _)| *start == from).map(|(_, to)| *to).collect();
            let targets: Vec<u32> =
                steps.iter().copied().filter(|&row| usize::from(panel.state[row as usize - 1]) == from).collect();
            let class = |row: usize| {
                ends.iter().position(|to| *to == usize::from(panel.state[row])).map_or(0, |position| position + 1)
            };
            let mut counts = vec![0usize; ends.len() + 1];
            targets.iter().for_each(|&row| counts[class(row as usize)] += 1);
            let wanted: Vec<f64> =
                (0..counts.len()).map(|class| f64::from(settings.pairs) / if class == 0 { 1.0 } else { 3.0 }).collect();
            let name = format!("from {}", states.names[from]);
            (own.progress)(&format!("{name}: drawing pairs"));
            let design =
                PairDesign::new(&features, pairs::draw(&features, &targets, class, &wanted, settings.seed), |pair| {
                    class(pair.target as usize) as f64
                });
            if design.pairs() == 0 {
                let detail = format!(
                    "no usable step starts in the state {}; remove its transitions, or list it under `absorbing`",
                    quoted(&states.names[from])
                );
                return Err(Error::invalid(Code::NoRows, detail));
            }
            let crude: Vec<f64> =
                counts[1..].iter().map(|count| ((*count as f64 + 0.5) / (counts[0] as f64 + 0.5)).ln()).collect();
            let (estimates, value) = Regression::new(&features, &design, Response::Moves(ends.len()), settings.ridge)
                .fit(&name, &crude, own.progress)?;
            log_likelihood += value;
            for ((&to, estimate), events) in ends.iter().zip(&estimates).zip(&counts[1..]) {
                let name = move_name(&states, (from, to));
                let (table, effects) = effects::describe(&features, &contrasts, estimate, f64::exp);
                summary += &format!(
                    "{name}: {events} moves in {} steps\n{}\n",
                    targets.len(),
                    if contrasts.is_empty() { String::new() } else { table.to_string() }
                );
                records.push(json!({"name": name, "rows": targets.len(), "events": events, "pairs": design.pairs(), "odds_ratios": effects}));
                let (lasting, fading) = estimate.predictors(&features);
                transitions.push(FadingTransition {
                    from: states.names[from].clone(),
                    to: states.names[to].clone(),
                    lasting,
                    fading,
                });
            }
        }
        let stored = Landmark {
            states: states.names,
            scores: extended.spec.rules.scores.clone(),
            timing: features.timing,
            transitions,
            cutoffs: vec![],
        };
        let mut estimated = Estimated {
            log_likelihood,
            rows: steps.len(),
            summary,
            ..Estimated::new(Stored::Landmark(stored), features.view.inputs.to_vec(), vec![], features.origins)
        };
        estimated.details.insert("parts".into(), records.into());
        fitter.left_out = own.left_out;
        fitter.warnings.extend(own.warnings);
        Ok(extended.attach(estimated))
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
