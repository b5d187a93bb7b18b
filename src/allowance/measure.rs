//! Each account's stage and allowance, under one model, one set of scenarios and one policy.

use indexmap::IndexSet;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::basis::Digests;
use super::ledger::{Entry, Ledger};
use super::money::{Cents, LARGEST_AMOUNT};
use super::outlook::Outlook;
use super::policy::Policy;
use super::reference::{Openings, ReferenceSource};
use super::roll_forward::{Ending, Movements};
use super::rows::{Packed, Row};
use super::staging::{Facts, Reason};
use super::totals::Totals;
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Place, Result, quoted};
use crate::job::Weighted;
use crate::model::artefact::canonical_form;
use crate::model::{Version, outputs};
use crate::names::is_missing;
use crate::score::batch::Piece;
use crate::score::failures::FailedRow;
use crate::score::standing::{Standing, Standings};
use crate::score::{Answer, Plan, Question};

const USUAL_MULTIPLES: [f64; 5] = [1.5, 2.0, 2.5, 3.0, 4.0];

pub struct Measurer {
    pub scenarios: Vec<Weighted>,
    /// One for each of them.
    pub plans: Vec<Plan>,
    pub policy: Policy,
    /// Without that of the data.
    pub digests: Digests,
    /// Those that are tried in place of the policy's, with it among them.
    pub multiples: Vec<f64>,
    openings: Openings,
    standings: Standings,
    /// The states that a probation follows.
    watched_states: Vec<String>,
}

/// What a run has besides its accounts.
#[derive(Clone, Copy, Default)]
pub struct Occasion<'a> {
    pub month: Option<YearMonth>,
    /// An earlier run, and then its restatements.
    pub earlier: &'a [Ledger],
}

pub struct Measured {
    pub rows: Vec<Row>,
    pub totals: Totals,
    pub movements: Movements,
    /// One for each account.
    pub digests: Vec<u8>,
}

/// What is kept of an account while it is scored under each scenario.
#[derive(Default)]
struct Draft {
    row: Row,
    outlooks: Vec<Outlook>,
    standing: Option<Standing>,
    is_in_backstop: bool,
    months_clear: Option<u32>,
    age: Option<u32>,
    has_failed: bool,
    warnings: Vec<crate::model::Warning>,
}

impl Measurer {
    /// The columns of `question.carry` are the first of each row's.
    pub fn new(version: &Version, question: Question, scenarios: &[Weighted], policy: &Policy) -> Result<Self> {
        let model = &version.model;
        if !model.gives(&outputs::ECL) {
            let detail = "an allowance needs expected loss, and this model gives none; choose a suite";
            return Err(Error::invalid(Code::InvalidField, detail).at("model"));
        }
        Weighted::check(scenarios).at("scenarios")?;
        let policy = policy.settled(model).at("policy")?;
        let carry: Vec<String> =
            question.carry.iter().chain(policy.columns()).cloned().collect::<IndexSet<_>>().into_iter().collect();
        let horizons = [12.0, policy.lifetime_months.into()];
        let question =
            Question { horizons: Some(&horizons), carry: &carry, standing: true, is_for_allowance: true, ..question };
        let plans =
            scenarios.iter().map(|own| Plan::new(version.clone(), &own.asking(question))).collect::<Result<_>>()?;
        let heaviest = scenarios.iter().rev().max_by(|a, b| a.weight.total_cmp(&b.weight)).unwrap_or(&scenarios[0]);
        let stated: Vec<_> = scenarios.iter().map(|own| json!([own.weight, own.scenario.to_value()])).collect();
        let regime = question.regime.cloned().map(crate::json::Json::into_value).transpose()?;
        let mut multiples = [&USUAL_MULTIPLES[..], &[policy.pd_multiple]].concat();
        multiples.sort_by(f64::total_cmp);
        multiples.dedup();
        Ok(Self {
            digests: Digests {
                scenarios: canonical_form(&json!([stated, regime]))?.1,
                model: model.document.digest.clone(),
                policy: canonical_form(&json!(policy))?.1,
                data: String::new(),
            },
            openings: Openings::new(version.clone(), heaviest.clone(), policy.lifetime_months),
            standings: Standings::new(model),
            watched_states: [policy.backstop(), model.event_states()].concat(),
            scenarios: scenarios.to_vec(),
            multiples,
            plans,
            policy,
        })
    }

    fn cell<'r>(&self, row: &'r Row, column: &str) -> &'r str {
        let position = self.plans[0].carry.iter().position(|name| name == column);
        position.and_then(|position| row.carried.get(position)).map_or("", String::as_str)
    }

    pub fn measure(&self, piece: &Piece, occasion: Occasion) -> Result<Measured> {
        let mut measured = Measured {
            rows: Vec::with_capacity(piece.len()),
            totals: Totals::new(self),
            movements: Movements::new(occasion.earlier.len().saturating_sub(1)),
            digests: vec![],
        };
        let mut drafts: Vec<Draft> = (0..piece.len()).map(|_| Draft::default()).collect();
        let mut bytes = Vec::new();
        piece.score_under(&self.plans.iter().collect::<Vec<_>>(), |scenario, answer| {
            let draft = &mut drafts[piece.position(&answer)];
            if scenario == 0 {
                self.start(draft, &answer);
                bytes.clear();
                answer.account.write_as_read(&mut bytes);
                measured.digests.extend(Sha256::digest(&bytes));
            }
            if let Some(error) = self.add_outlook(draft, &answer).err().filter(|_| !draft.has_failed) {
                let error = if error.row.is_none() && error.pointer.is_none() {
                    error.in_row(piece.row_number(&answer))
                } else {
                    error
                };
                draft.has_failed = true;
                draft.row.stage_reason = format!("not scored: {}", error.detail);
                measured.totals.failures.add(FailedRow::new(answer.account, &error));
            }
        })?;
        let needs_reference = |draft: &Draft| {
            !draft.has_failed && draft.standing.is_some_and(Standing::is_open) && draft.row.pd_reference.is_none()
        };
        let ages: Vec<Option<u32>> = drafts.iter().map(|draft| draft.age.filter(|_| needs_reference(draft))).collect();
        let mut ledgers: Vec<_> = occasion.earlier.iter().map(Ledger::reader).collect::<Result<_>>()?;
        for (mut draft, reference) in drafts.into_iter().zip(self.openings.references(piece, &ages)?) {
            if let Some((pd, source)) = reference {
                (draft.row.pd_reference, draft.row.reference_from) = (Some(pd), Some(source));
            }
            let earlier: Vec<Option<Entry>> =
                ledgers.iter_mut().map(|ledger| ledger.get(&draft.row.id)).collect::<Result<_>>()?;
            let row = if draft.has_failed {
                measured.totals.add_unscored(&draft.row);
                Row { pd_reference: None, reference_from: None, ..draft.row }
            } else {
                self.stage(&mut draft, earlier.first().copied().flatten(), occasion, &mut measured.totals);
                draft.row
            };
            let ending = match draft.standing {
                Some(Standing::Closed) => Some(Ending::Closed),
                Some(Standing::InDefault) if row.balance.is_some_and(|balance| balance <= 0.0) => {
                    Some(Ending::WrittenOff)
                }
                _ => None,
            };
            if !earlier.is_empty() {
                measured.movements.add(&earlier, &(&row).into(), ending);
            }
            measured.rows.push(row);
        }
        Ok(measured)
    }

    fn start(&self, draft: &mut Draft, Answer { account, result, .. }: &Answer) {
        let plan = &self.plans[0];
        draft.row = Row {
            id: account.id_text.clone(),
            balance: account.balance_for(plan.model()),
            segment: account.segment.clone(),
            carried: account.carried.clone(),
            ..Row::default()
        };
        let Ok(scored) = result else { return };
        draft.standing = Some(self.standings.of(scored));
        draft.is_in_backstop =
            account.state_name(plan.model()).is_some_and(|state| self.policy.backstop().iter().any(|own| own == state));
        draft.months_clear = account.months_since_in(plan, &self.watched_states);
        draft.age = account.months_on_file();
    }

    fn add_outlook(&self, draft: &mut Draft, answer: &Answer) -> Result<()> {
        let scored = answer.result.map_err(Error::clone)?;
        let outlook = Outlook::new(&scored);
        if [outlook.ecl[1], outlook.impaired, draft.row.balance.unwrap_or(0.0).abs()]
            .iter()
            .any(|amount| *amount >= LARGEST_AMOUNT)
        {
            return Err(Error::invalid(
                Code::NotFinite,
                "the amounts are too large to keep to the cent; check their units",
            ));
        }
        draft.outlooks.push(outlook);
        for warning in scored.own_warnings() {
            if !draft.warnings.contains(&warning) {
                draft.warnings.push(warning);
            }
        }
        let Some(column) = &self.policy.reference_column else { return Ok(()) };
        let cell = self.cell(&draft.row, column);
        if !is_missing(cell) {
            let detail = || {
                format!(
                    "{} is no PD; give a fraction from 0 to 1 with a decimal point, or leave it empty",
                    quoted(cell)
                )
            };
            let pd = cell.trim().parse().ok().filter(|pd| (0.0..=1.0).contains(pd));
            draft.row.pd_reference =
                Some(pd.ok_or_else(|| Error::invalid(Code::InvalidInput, detail()).in_column(column))?);
            draft.row.reference_from = Some(ReferenceSource::Column);
        }
        Ok(())
    }

    fn stage(&self, draft: &mut Draft, before: Option<Entry>, occasion: Occasion, totals: &mut Totals) {
        let policy = &self.policy;
        let cell = |column: &str| self.cell(&draft.row, column);
        let forcing = policy.force.iter().filter(|force| force.holds(cell(&force.column)));
        // A cause that a run of this very month found starts no probation.
        let by_earlier_run = before
            .and_then(|entry| entry.months_clear)
            .filter(|months| *months > 0 || occasion.months_since_earlier() > 0)
            .map(|months| months.saturating_add(occasion.months_since_earlier()));
        let facts = Facts {
            is_in_default: draft.standing == Some(Standing::InDefault),
            is_closed: draft.standing == Some(Standing::Closed),
            is_in_backstop: draft.is_in_backstop,
            forced: forcing.rev().max_by_key(|force| force.stage).map(|force| (force.stage, force.column.as_str())),
            pd_reference: draft.row.pd_reference,
            months_clear: draft.months_clear.into_iter().chain(by_earlier_run).min(),
        };
        let applies = |index: &usize| {
            let overlay = &policy.overlay[*index];
            overlay.covers(cell) && !occasion.month.is_some_and(|month| overlay.has_expired(month))
        };
        let overlays: Vec<usize> = (0..policy.overlay.len()).filter(applies).collect();
        let uplift = overlays.iter().map(|&index| policy.overlay[index].uplift).sum::<f64>().max(-1.0);
        let allowance_if = |outlook: &Outlook, multiple: f64| {
            let reason = facts.reason(policy, multiple, outlook.pd);
            (reason.stage(), outlook.booked(reason, uplift).into_iter().sum())
        };
        let weighted = Outlook::weighted(&draft.outlooks, &self.scenarios);
        let by_multiple = self.multiples.iter().map(|multiple| allowance_if(&weighted, *multiple));
        totals.add_variants(by_multiple.chain(draft.outlooks.iter().map(|own| allowance_if(own, policy.pd_multiple))));

        let reason = facts.reason(policy, policy.pd_multiple, weighted.pd);
        let [loss, overlay] = weighted.booked(reason, uplift);
        let Outlook { pd, ecl, undrawn, .. } = weighted.given(reason);
        let modelled = ecl[usize::from(reason.stage() > 1)];
        overlays.iter().for_each(|&index| totals.add_overlay(index, policy.overlay[index].uplift * modelled));
        let row = &mut draft.row;
        row.stage = Some(reason.stage());
        row.stage_reason = reason.name();
        [row.pd_12, row.pd_lifetime] = pd.map(Some);
        [row.ecl_12, row.ecl_lifetime] = ecl.map(Some);
        row.overlay = Some(overlay.amount());
        row.allowance = Some((loss + overlay).amount());
        row.undrawn = Some(
            Cents::of((1.0 + uplift) * undrawn[usize::from(reason.stage() > 1)])
                .amount()
                .min((loss + overlay).amount()),
        );
        row.months_clear =
            if reason == Reason::Probation { facts.months_clear } else { (reason.stage() > 1).then_some(0) };
        totals.add(row, reason);
        draft.warnings.iter().for_each(|warning| totals.warnings.add(*warning, 1));
    }
}

impl Occasion<'_> {
    fn months_since_earlier(&self) -> u32 {
        let earlier = self.earlier.first().and_then(|ledger| ledger.month);
        self.month.zip(earlier).map_or(1, |(now, before)| now.0.abs_diff(before.0))
    }
}

impl Measured {
    pub fn packed(&mut self, carried: usize) -> Result<Packed> {
        self.rows.iter_mut().for_each(|row| row.carried.truncate(carried));
        Packed::new(&std::mem::take(&mut self.rows))
    }
}
