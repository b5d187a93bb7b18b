//! How the states are to be read, and which of them mean default, closure and arrears.

use std::collections::BTreeMap;

use super::roles::Roles;
use crate::error::{Result, listed};
use crate::history::{OnFault, Rules, StateRule};
use crate::names::fold;
use crate::statements::{ColumnRequest, Files, Findings, Gathered, Histories, Reading, Traffic};
use crate::terms::Scalar;
use crate::text_table::TextTable;

const LADDER: [&str; 4] = ["current", "one_month", "two_months", "default"];
const DEFAULT_WORDS: [&str; 6] = ["default", "writ", "charge", "loss", "bankrupt", "bad"];
const CLOSURE_WORDS: [&str; 5] = ["clos", "attri", "cancel", "settled", "complete"];
const ARREARS_WORDS: [&str; 7] = ["late", "month", "dpd", "past", "arrear", "delinq", "overdue"];

#[derive(Default)]
pub struct StateGuess {
    /// With the columns, and whatever could be told of the states.
    pub rules: Rules,
    pub questions: Vec<String>,
    pub findings: String,
    /// As it was read to be looked at, if that reads the states as `rules` do.
    pub gathered: Option<Gathered>,
}

/// How one state occurs in the file.
struct Occurrence {
    name: String,
    rows: usize,
    exits: usize,
    /// Arrivals from the commonest state, less those from the others.
    from_commonest: i64,
}

impl StateGuess {
    pub fn new(files: &Files, roles: &Roles, wanted: &[ColumnRequest], watch: &dyn Fn(usize) -> Result<()>) -> Self {
        let mut guess = Self::default();
        guess.rules.columns = roles.columns.clone().into_iter().filter(|(name, header)| name != header).collect();
        guess.rules.wide = roles.wide.clone();
        if !roles.has("state") {
            guess.choose_rule(roles);
        }
        let gathered = files.gather(&Rules { missing: OnFault::Drop, ..guess.rules.clone() }, wanted, watch);
        match gathered.and_then(|gathered| Ok((look_through(&gathered)?, gathered))) {
            Ok((findings, gathered)) => {
                let rule = guess.rules.state_rule.clone();
                guess.learn_from(&gathered, &findings);
                guess.gathered = Some(gathered).filter(|_| guess.rules.state_rule == rule);
            }
            Err(error) => guess.questions.push(format!("how is this to be read? As guessed, {error}.")),
        }
        guess
    }

    fn choose_rule(&mut self, roles: &Roles) {
        let pays = roles.has("payment") && roles.has("balance");
        let (rule, question) = if roles.has("days_past_due") {
            (
                StateRule::DaysPastDue { days: vec![30.0, 60.0, 90.0] },
                "do the states begin at 30, 60 and 90 days past due?",
            )
        } else if pays && roles.has("minimum_due") {
            (StateRule::MinimumDue {}, "is default three missed minimum payments, each due on the statement before?")
        } else if pays {
            (
                StateRule::Payments { rate: 0.01, floor: 5.0, cap: true },
                "what is the minimum payment? The rate and the floor are invented.",
            )
        } else {
            return self
                .questions
                .push("which column gives the state? Give it as `state` or `days_past_due` under [columns].".into());
        };
        self.questions.push(question.into());
        self.use_ladder(rule);
    }

    fn use_ladder(&mut self, rule: StateRule) {
        self.rules.state_rule = Some(rule);
        self.rules.states = LADDER.map(String::from).into();
        self.rules.scores = [("default", &LADDER[3..]), ("delay", &LADDER[1..3])]
            .map(|(score, states)| (score.into(), states.iter().map(|state| state.to_string()).collect()))
            .into();
    }

    fn learn_from(&mut self, gathered: &Gathered, findings: &Findings) {
        let traffic = &findings.traffic;
        let states = occurrences(&gathered.layout.form.state_names, traffic);
        let mut table = TextTable::new(["state", "rows", "times left"]);
        states
            .iter()
            .for_each(|state| table.row([state.name.clone(), state.rows.to_string(), state.exits.to_string()]));
        self.findings =
            format!("{} accounts, {} account-months\n{table}", traffic.accounts, traffic.rows.iter().sum::<usize>());
        self.questions.extend(gathered.notices.all().iter().map(|notice| format!("{notice}.")));
        if findings.left_out.contains_key("missing_value") {
            self.rules.missing = OnFault::Drop;
            self.questions.push("may the rows without a month or a state be dropped?".into());
        }
        if self.rules.state_rule.is_none() {
            self.assign_scores(&states);
        }
    }

    fn assign_scores(&mut self, states: &[Occurrence]) {
        let says = |state: &Occurrence, words: &[&str]| words.iter().any(|word| fold(&state.name).contains(word));
        let number = |state: &Occurrence| state.name.parse::<f64>().ok();
        let codes: Option<Vec<f64>> = states.iter().map(number).collect();
        if let Some(mut codes) = codes
            .filter(|codes| (0..3).all(|rung| codes.contains(&rung.into())) && codes.iter().any(|code| *code > 3.0))
        {
            codes.sort_by(f64::total_cmp);
            let mut by_state: BTreeMap<String, Vec<Scalar>> = BTreeMap::new();
            codes.iter().for_each(|code| {
                by_state
                    .entry(LADDER[code.clamp(0.0, 3.0) as usize].into())
                    .or_default()
                    .push(Scalar::Text(code.to_string()))
            });
            self.questions.push("do the state's codes count months in arrears, with 3 or more as default?".into());
            return self.use_ladder(StateRule::Codes { codes: by_state });
        }
        for state in states {
            // An ending that accounts reach from good standing is a closure, unless its name says arrears.
            let score = match state.exits {
                _ if says(state, &DEFAULT_WORDS) => "default",
                _ if says(state, &CLOSURE_WORDS) => "attrition",
                0 if state.from_commonest > 0 && says(state, &ARREARS_WORDS) => "delay",
                0 if state.from_commonest > 0 => "attrition",
                0 => "default",
                _ if says(state, &ARREARS_WORDS) || number(state).is_some_and(|code| code > 0.0) => "delay",
                _ => continue,
            };
            self.rules.scores.entry(score.into()).or_default().push(state.name.clone());
        }
        let all = listed(states.iter().map(|state| &state.name));
        self.questions.push(if self.rules.scores.contains_key("default") {
            format!("are the states under [scores] the right ones? The file has {all}.")
        } else {
            format!("which states are default? List them as `default` under [scores]. The file has {all}.")
        });
    }
}

fn look_through(gathered: &Gathered) -> Result<Findings> {
    let reading = Reading { fields: &[], keeps_days: false, needs_opening: false, watch: &|| Ok(()) };
    let pass_over = |histories: &mut Histories| {
        while histories.next_account().is_some() {}
        Ok(())
    };
    gathered.read_all(&reading, pass_over, Ok)
}

fn occurrences(names: &[String], traffic: &Traffic) -> Vec<Occurrence> {
    let commonest = (0..names.len()).rev().max_by_key(|&state| traffic.rows[state]);
    let occurrence = |(state, name): (usize, &String)| {
        let arrivals = traffic.changes.iter().map(|to| to[state] as i64).enumerate();
        Occurrence {
            name: name.clone(),
            rows: traffic.rows[state],
            exits: traffic.changes[state].iter().sum(),
            from_commonest: arrivals.map(|(from, count)| if Some(from) == commonest { count } else { -count }).sum(),
        }
    };
    names.iter().enumerate().map(occurrence).collect()
}
