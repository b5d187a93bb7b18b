//! The statements of the rolls, read by a spec, by a model or by guesses.

use super::RollsQuestion;
use crate::error::Result;
use crate::fit::Progress;
use crate::parallel::Watch;
use crate::score::Plan;
use crate::score::read::{expected_headers, statement_file};
use crate::statements::{ColumnRequest, Files, Gathered, Labels, StatementFile};
use crate::survey::Survey;
use crate::table::in_file;

pub struct Source {
    pub gathered: Gathered,
    /// The guesses that it was read by.
    pub assumptions: Vec<String>,
    /// For a forecast, or why there can be none.
    pub plan: Result<Option<Plan>>,
}

impl Source {
    pub fn read(
        files: &Files,
        question: &RollsQuestion,
        wanted: &[ColumnRequest],
        plan: Result<Option<Plan>>,
        progress: Progress,
        watch: Watch,
    ) -> Result<Self> {
        let tell = files.telling(progress);
        let on_rows = |rows| watch().and_then(|()| tell(rows));
        if let Ok(Some(plan)) = plan {
            let tables = files.open(&expected_headers(plan.model())?)?;
            let form = plan.model().statement_form_for(wanted)?;
            let read = || {
                let file = StatementFile::new(tables, form, Labels::default(), |name| plan.has_series_for(name))?;
                file.require(wanted)?;
                let inputs = statement_file::require_inputs(&plan, &file);
                Ok((file.gather(&on_rows)?, inputs))
            };
            let (gathered, inputs) = read().map_err(in_file(&files.data_name()))?;
            return Ok(Self { gathered, assumptions: vec![], plan: inputs.map(|()| Some(plan)) });
        }
        let of_model = question.model.map(|version| version.model.rules()).transpose()?;
        let (gathered, assumptions) = match question.rules.as_ref().or(of_model.as_ref()) {
            Some(rules) => (files.gather(rules, wanted, &on_rows)?, vec![]),
            None => Survey::gather(files, wanted, &on_rows)?,
        };
        Ok(Self { gathered, assumptions, plan })
    }
}
