//! What a model reads from each of an account's statements.

use super::Model;
use crate::error::{Error, Result};
use crate::statements::{ColumnRequest, Form};
use crate::terms::Input;

impl Model {
    pub fn statement_form(&self) -> Result<&Form> {
        self.statement_form_with(false)
    }

    /// With `balance`, that is read even if the model has no use for it.
    #[inline]
    pub fn statement_form_with(&self, balance: bool) -> Result<&Form> {
        self.statement_forms[usize::from(balance)]
            .get_or_init(|| self.statement_form_for(balance.then(|| ColumnRequest::number("balance")).as_slice()))
            .as_ref()
            .map_err(Error::clone)
    }

    /// With columns that the model may have no use for.
    pub fn statement_form_for(&self, requests: &[ColumnRequest]) -> Result<Form> {
        Form::of_model(self.rules()?, self.inputs.clone(), requests)
    }

    /// Whether it reads statements just as `other` does, as a recalibration of that would.
    pub fn reads_like(&self, other: &Self) -> bool {
        let is_alike = |(a, b): (&Input, &Input)| {
            (&a.name, a.kind, &a.levels, &a.pooled) == (&b.name, b.kind, &b.levels, &b.pooled)
        };
        let forms = || self.statement_form().ok().zip(other.statement_form().ok());
        self.document.digest == other.document.digest
            || (self.inputs.len() == other.inputs.len()
                && self.inputs.iter().zip(other.inputs.iter()).all(is_alike)
                && self.weight_column() == other.weight_column()
                && forms().is_some_and(|(a, b)| a.rules == b.rules))
    }

    /// Without it an account could not be scored, or one in default would pass for a good one.
    pub fn needs_state(&self) -> bool {
        self.states().is_some() || !self.event_states().is_empty() || !self.inputs.slots("state").is_empty()
    }

    /// Whether the part that has this slot gives a closed or defaulted account the same whatever its value.
    pub fn ignores_in_ending(&self, slot: usize, state: &str) -> bool {
        let mut first_slot = 0;
        self.parts().into_iter().any(|part| {
            let own = first_slot..first_slot + part.inputs.len();
            first_slot = own.end;
            own.contains(&slot) && part.kind.ignores_in_ending(slot - own.start, state)
        })
    }
}
