//! One reading of a book, which never changes, and the answers that have been worked out from it.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use indexmap::{IndexMap, IndexSet};

use super::answers::Served;
use super::config::{BookConfig, Source};
use super::sources::Fingerprint;
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result};
use crate::model::artefact::digest_of;
use crate::model::{Model, Version};
use crate::score::read::{expected_headers, statement_file};
use crate::score::{Plan, Question};
use crate::statements::{ColumnRequest, Files, Indexed, Labels, StatementFile};
use crate::table::in_file;
use crate::terms::{InputType, Scenario};

const ANSWERS_KEPT: usize = 24;

/// It is filled by the first request that needs it, while the others wait.
pub type AnswerSlot = Arc<tokio::sync::OnceCell<Arc<dyn Served>>>;

pub struct Edition {
    pub statements: Arc<Indexed>,
    pub files: Files,
    /// It was read for this one.
    pub version: Version,
    pub month: Option<YearMonth>,
    /// Those with a statement in that month, or due one.
    pub accounts: u64,
    pub segments: Vec<String>,
    pub read_at: SystemTime,
    pub warnings: Vec<String>,
    /// The same files give the same on every replica.
    pub tag: String,
    pub(super) fingerprint: Fingerprint,
    whole_lines: Vec<PathBuf>,
    /// The most recently used is last.
    answers: Mutex<IndexMap<String, AnswerSlot>>,
}

fn refusal(detail: String) -> Error {
    Error::invalid(Code::BookRefused, detail)
}

impl Edition {
    /// `scenario` is the book's stored one. With `earlier`, a reading that looks cut short beside it is refused.
    pub fn read(config: &BookConfig, version: &Version, scenario: &Scenario, earlier: Option<&Self>) -> Result<Self> {
        let (read_at, fingerprint) = (SystemTime::now(), config.fingerprint());
        let whole_lines = fingerprint.whole_lines();
        let is_cut = |path: &&PathBuf| fingerprint.has(path) && !whole_lines.contains(path);
        if let Some(path) = earlier.and_then(|earlier| earlier.whole_lines.iter().find(is_cut)) {
            return Err(refusal(format!(
                "{} no longer ends with a whole line, so it may be half written",
                path.display()
            )));
        }
        let (files, mut warnings) = config.files()?;
        let model = &*version.model;
        let categories =
            model.inputs.distinct().filter(|input| input.kind == InputType::Category && input.name != "state");
        let segments: IndexSet<&String> = config.segments.iter().chain(categories.map(|input| &input.name)).collect();
        let request = |name: &&String| ColumnRequest {
            is_optional: !config.segments.contains(name),
            ..ColumnRequest::new(name, Some(true))
        };
        let mut wanted: Vec<ColumnRequest> = segments.iter().map(request).collect();
        wanted.extend(["balance"].into_iter().chain(model.weight_column()).map(ColumnRequest::optional_number));
        let scenario = scenario.over(&files.series);
        let horizons = model.fixed_horizons();
        let plan = Plan::new(
            version.clone(),
            &Question { horizons: horizons.as_deref(), scenario: Some(&scenario), ..Question::default() },
        )?;
        let tables = files.open(&expected_headers(model)?)?;
        let gather = || {
            let labels = Labels { segment: None, carried: &config.carry };
            let file = StatementFile::new(tables, model.statement_form_for(&wanted)?, labels, |name| {
                plan.has_series_for(name)
            })?;
            file.require(&wanted)?;
            statement_file::require_inputs(&plan, &file)?;
            file.gather(&|_| Ok(()))
        };
        let statements = Arc::new(gather().and_then(Indexed::new).map_err(in_file(&files.data_name()))?);
        if config.fingerprint() != fingerprint {
            return Err(refusal("the files changed while they were read".into()));
        }
        let gathered = statements.gathered();
        let (accounts, month) = statement_file::count_current(&gathered)?;
        warnings.extend(gathered.notices.take());
        let layout = statements.layout();
        let is_there = |name: &&String| layout.form.requested(name).is_some_and(|field| layout.has(field));
        let instant = matches!(config.source, Source::Query { .. }).then_some(read_at);
        let edition = Self {
            segments: segments.into_iter().filter(is_there).cloned().collect(),
            tag: digest_of(format!("{fingerprint:?}{instant:?}").as_bytes()),
            version: version.clone(),
            answers: Mutex::default(),
            statements,
            files,
            month,
            accounts,
            read_at,
            warnings,
            fingerprint,
            whole_lines,
        };
        edition.check_beside(earlier).map(|()| edition)
    }

    fn check_beside(&self, earlier: Option<&Self>) -> Result<()> {
        if self.accounts == 0 {
            return Err(Error::invalid(
                Code::NoRows,
                "the book has no account; check that its statements have been loaded",
            ));
        }
        let Some(earlier) = earlier else { return Ok(()) };
        let cure = "if that is meant, refresh it with force=true";
        if 2 * self.accounts < earlier.accounts {
            return Err(refusal(format!(
                "the book would go from {} accounts to {}; {cure}",
                earlier.accounts, self.accounts
            )));
        }
        match earlier.month.zip(self.month) {
            Some((before, now)) if now < before => {
                Err(refusal(format!("the book would go back from {before} to {now}; {cure}")))
            }
            _ => Ok(()),
        }
    }

    pub fn serves(&self, model: &Model) -> bool {
        model.reads_like(&self.version.model)
    }

    pub fn slot(&self, key: &str) -> AnswerSlot {
        let mut answers = self.answers.lock().unwrap_or_else(PoisonError::into_inner);
        let slot = answers.shift_remove(key).unwrap_or_default();
        answers.insert(key.to_owned(), slot.clone());
        // Long lists are few, so that they cannot fill the memory.
        let rows = |answers: &IndexMap<String, AnswerSlot>| {
            answers.values().filter_map(|slot| slot.get()).map(|answer| answer.accounts_held()).sum::<usize>()
        };
        while answers.len() > ANSWERS_KEPT || (answers.len() > 1 && rows(&answers) > 500_000) {
            answers.shift_remove_index(0);
        }
        slot
    }
}
