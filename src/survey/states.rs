//! How the states are to be read, and which of them mean default, closure and arrears.

use std::collections::BTreeMap;

use super::roles::Roles;
use crate::error::{Code, Result, listed};
use crate::history::{OnFault, Rules, StateRule};
use crate::names::fold;
use crate::statements::{ColumnRequest, Files, Findings, Gathered, Histories, Reading, Traffic};
use crate::terms::Scalar;
use crate::text_table::TextTable;

const LADDER: [&str; 4] = ["current", "one_month", "two_months", "default"];
const SHORT_LADDER: [&str; 3] = ["current", "late", "default"];
const DEFAULT_WORDS: [&str; 6] = ["default", "writ", "charge", "loss", "bankrupt", "bad"];
const CLOSURE_WORDS: [&str; 11] = [
    "clos",
    "attri",
    "cancel",
    "settled",
    "complete",
    "paidoff",
    "fullypaid",
    "prepaid",
    "repaid",
    "matured",
    "redeemed",
];
const CURRENT_WORDS: [&str; 8] = ["current", "uptodate", "active", "performing", "paid", "revolv", "notlate", "nodpd"];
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
    is_commonest: bool,
    exits: usize,
    /// Arrivals from the commonest state, less those from the others.
    from_commonest: i64,
}

fn says(state: &Occurrence, words: &[&str]) -> bool {
    words.iter().any(|word| fold(&state.name).contains(word))
}

impl Occurrence {
    /// The days or months in its name.
    fn numbers(&self) -> Vec<u32> {
        self.name.split(|c: char| !c.is_ascii_digit()).filter_map(|digits| digits.parse().ok()).collect()
    }

    /// `0 DPD` is, and `0-29 DPD` too.
    fn is_named_current(&self) -> bool {
        let is_negated = says(self, &["non", "unpaid", "inactive"]);
        self.numbers().first() == Some(&0)
            || self.name.starts_with('-')
            || (says(self, &CURRENT_WORDS) && !is_negated && self.exits > 0)
    }

    fn is_named_late(&self) -> bool {
        says(self, &ARREARS_WORDS) || !self.numbers().is_empty()
    }
}

/// For each state: the chance of being in one of the `targets` within four months, at the file's own roll rates.
fn chances_of_reaching(traffic: &Traffic, targets: &[bool]) -> Vec<f64> {
    let month_earlier = |later: Vec<f64>, _| {
        let chance = |from: usize| {
            let gain = |to: usize| traffic.changes[from][to] as f64 * (later[to] - later[from]);
            later[from]
                + if targets[from] {
                    0.0
                } else {
                    (0..later.len()).map(gain).sum::<f64>() / traffic.rows[from].max(1) as f64
                }
        };
        (0..later.len()).map(chance).collect()
    };
    (0..4).fold(targets.iter().map(|is_target| f64::from(*is_target)).collect(), month_earlier)
}

impl StateGuess {
    pub fn new(files: &Files, roles: &Roles, wanted: &[ColumnRequest], watch: &dyn Fn(usize) -> Result<()>) -> Self {
        let mut guess = Self::default();
        guess.rules.columns =
            roles.columns.clone().into_iter().filter(|(name, header)| name != header || name == "year").collect();
        guess.rules.wide = roles.wide.clone();
        if !roles.has("state") {
            guess.choose_rule(roles);
        }
        let gathered = files.gather(&Rules { missing: OnFault::Drop, ..guess.rules.clone() }, wanted, watch);
        // A file of events may have several rows in a month.
        let as_events =
            || files.gather(&Rules { missing: OnFault::Drop, reads_days: true, ..guess.rules.clone() }, wanted, watch);
        let looked = gathered.and_then(|gathered| Ok((look_through(&gathered)?, gathered))).or_else(|error| {
            let events = (error.code == Code::DuplicateMonth).then(as_events).and_then(Result::ok);
            let looked = events.and_then(|gathered| Some((look_through(&gathered).ok()?, gathered)));
            looked
                .map(|(mut findings, gathered)| {
                    findings.traffic.skips_months = true;
                    (findings, gathered)
                })
                .ok_or(error)
        });
        match looked {
            Ok((findings, gathered)) => {
                let rule = guess.rules.state_rule.clone();
                guess.learn_from(&gathered, &findings);
                guess.gathered = Some(gathered).filter(|_| guess.rules.state_rule == rule && !guess.rules.fill_forward);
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
        self.use_ladder(rule, &LADDER);
    }

    fn use_ladder(&mut self, rule: StateRule, ladder: &[&str]) {
        self.rules.state_rule = Some(rule);
        self.rules.states = ladder.iter().map(|state| state.to_string()).collect();
        let last = ladder.len() - 1;
        self.rules.scores = [("default", &ladder[last..]), ("delay", &ladder[1..last])]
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
        if traffic.skips_months {
            self.rules.fill_forward = true;
            self.questions
                .push("does each row hold until the account's next, and its last one until the file ends?".into());
        }
        if self.rules.state_rule.is_none() {
            self.assign_scores(&states, traffic);
        }
    }

    fn assign_scores(&mut self, states: &[Occurrence], traffic: &Traffic) {
        let number = |state: &Occurrence| state.name.parse::<f64>().ok();
        let codes: Option<Vec<f64>> = states.iter().map(number).collect();
        if let Some(mut codes) = codes
            .filter(|codes| (0..3).all(|rung| codes.contains(&rung.into())) && codes.iter().any(|code| *code > 3.0))
        {
            codes.sort_by(f64::total_cmp);
            // A state that no account has left would have a PD of 0, so the two in arrears are then one.
            let is_never_left = |state: &Occurrence| state.exits == 0 && matches!(number(state), Some(1.0 | 2.0));
            let (ladder, rungs) = if states.iter().any(is_never_left) {
                (&SHORT_LADDER[..], [0, 1, 1, 2])
            } else {
                (&LADDER[..], [0, 1, 2, 3])
            };
            let mut by_state: BTreeMap<String, Vec<Scalar>> = BTreeMap::new();
            codes.iter().for_each(|code| {
                by_state
                    .entry(ladder[rungs[code.clamp(0.0, 3.0) as usize]].into())
                    .or_default()
                    .push(Scalar::Text(code.to_string()))
            });
            self.questions.push("do the state's codes count months in arrears, with 3 or more as default?".into());
            return self.use_ladder(StateRule::Codes { codes: by_state }, ladder);
        }
        let has_named_default = states.iter().any(|state| says(state, &DEFAULT_WORDS));
        let score = |state: &Occurrence| match state.exits {
            _ if says(state, &DEFAULT_WORDS) && !says(state, &["non", "notin", "nodef"]) => Some("default"),
            _ if says(state, &CLOSURE_WORDS) => Some("attrition"),
            _ if state.is_commonest || state.is_named_current() => None,
            // In a young book, nobody has left the later states of arrears yet.
            0 if state.is_named_late() && (has_named_default || state.from_commonest > 0) => Some("delay"),
            // An ending that accounts reach from good standing is a closure.
            0 if state.from_commonest > 0 => Some("attrition"),
            0 => Some("default"),
            _ if state.is_named_late() => Some("delay"),
            _ => None,
        };
        let mut scores: Vec<Option<&str>> = states.iter().map(score).collect();
        let risks =
            chances_of_reaching(traffic, &scores.iter().map(|score| *score == Some("default")).collect::<Vec<_>>());
        let usual = traffic.commonest().map_or(0.0, |state| risks[state]);
        for (position, state) in states.iter().enumerate().filter(|(_, state)| !state.is_named_current()) {
            // Whatever its name, a state that is soon left and often leads to default is one of arrears.
            if scores[position].is_none() && risks[position] > (5.0 * usual).max(0.02) && 4 * state.exits > state.rows {
                scores[position] = Some("delay");
            }
        }
        let names: Vec<String> = states.iter().map(|state| state.name.clone()).collect();
        for score in ["default", "attrition", "delay"] {
            let mut members: Vec<usize> = (0..states.len()).filter(|&state| scores[state] == Some(score)).collect();
            traffic.put_in_order(&names, &mut members);
            if !members.is_empty() {
                self.rules.scores.insert(score.into(), members.iter().map(|&state| names[state].clone()).collect());
            }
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
    let reading = Reading { fields: &[], keeps_days: false, needs_opening: false, weight: None, watch: &|| Ok(()) };
    let pass_over = |histories: &mut Histories| {
        while histories.next_account().is_some() {}
        Ok(())
    };
    gathered.read_all(&reading, pass_over, Ok)
}

fn occurrences(names: &[String], traffic: &Traffic) -> Vec<Occurrence> {
    let commonest = traffic.commonest();
    let occurrence = |(state, name): (usize, &String)| {
        let arrivals = traffic.changes.iter().map(|to| to[state] as i64).enumerate();
        Occurrence {
            name: name.clone(),
            rows: traffic.rows[state],
            is_commonest: Some(state) == commonest,
            exits: traffic.changes[state].iter().sum(),
            from_commonest: arrivals.map(|(from, count)| if Some(from) == commonest { count } else { -count }).sum(),
        }
    };
    names.iter().enumerate().map(occurrence).collect()
}
