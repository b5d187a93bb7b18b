//! States and derived inputs for a whole panel, an account at a time.

use super::{Column, Grain, Panel, Values};
use crate::error::{Code, Error, Result, quoted};
use crate::history::{History, Ingredient, Recipe, Rules, StateReader};
use crate::names::Vocabulary;
use crate::{limits, parallel};

/// Accounts in one thread's share of the work.
const ACCOUNTS_AT_A_TIME: usize = 2048;

/// Where an ingredient's values come from.
enum Supply<'p> {
    Numbers(&'p Column),
    /// Whether a category has the level at this position.
    Level(&'p Column, Option<usize>),
    State(u8),
}

impl Panel {
    pub(super) fn assign_states(&mut self, rules: &Rules, reader: &StateReader) -> Result<()> {
        for name in reader.sources() {
            let position = self.columns.iter().take_while(|column| column.name != *name).count();
            self.settle_missing(rules, name, |panel, row| panel.columns[position].values.get(row).is_nan())?;
        }
        let sources = reader.sources().iter().map(|name| Ok(&self.column(name)?.values)).collect::<Result<Vec<_>>>()?;
        let names = if reader.names.is_empty() { sources[0].levels().unwrap_or_default() } else { &reader.names };
        if names.len() > limits::STATES {
            let detail = format!(
                "the state column has over {} different values; map them to states with [state_rule]",
                limits::STATES
            );
            return Err(Error::invalid(Code::InvalidSpec, detail));
        }
        let mut all = Vec::with_capacity(self.len());
        let mut own = Vec::new();
        for rows in self.histories() {
            reader.read(&self.month[rows.clone()], |source, row| sources[source].get(rows.start + row), &mut own);
            all.extend(own.drain(..).map(|state| state as u8));
        }
        self.state_names = names.to_vec();
        self.state = all;
        self.remove_column("state");
        self.absorbing = self.state_set(&rules.absorbing)?;
        Ok(())
    }

    /// Lets the state be read as an input.
    pub fn add_state_column(&mut self) {
        if self.column("state").is_err() {
            let values =
                Values::Levels(self.state.iter().map(|&state| state.into()).collect(), self.state_names.clone());
            self.columns.push(Column { name: "state".into(), grain: Grain::Row, values });
        }
    }

    /// Adds a column for each of `names` that the panel lacks and the rules can make.
    pub fn derive(&mut self, names: &[&str], rules: &Rules) -> Result<()> {
        let mut recipe = Recipe::default();
        let lacking = names.iter().filter(|name| self.column(name).is_err());
        let mut wanted: Vec<usize> = lacking.map(|name| recipe.add(name, rules)).collect::<Result<_>>()?;
        wanted.retain(|&position| recipe.ingredients[position].can_be_made());
        wanted.sort_unstable();
        wanted.dedup();
        if wanted.is_empty() {
            return Ok(());
        }
        let is_given = |ingredient: &Ingredient| !ingredient.can_be_made() || self.column(&ingredient.name).is_ok();
        let needed = recipe.needed(wanted.iter().copied(), |position| is_given(&recipe.ingredients[position]))?;
        let given = recipe
            .ingredients
            .iter()
            .enumerate()
            .filter(|(position, ingredient)| needed[*position] && is_given(ingredient));
        let supplies =
            given.map(|(position, ingredient)| Ok((position, self.supply(ingredient)?))).collect::<Result<Vec<_>>>()?;

        let absent = supplies
            .iter()
            .filter(|(_, supply)| matches!(supply, Supply::Level(_, None)))
            .map(|(position, _)| &recipe.ingredients[*position]);
        let doubts: Vec<String> = absent
            .map(|test| {
                format!(
                    "a formula tests whether {} is {}, and in no row is it; check the spelling",
                    quoted(&test.name),
                    quoted(test.is.as_deref().unwrap_or_default())
                )
            })
            .collect();

        let work = |first: usize| {
            let mut history = History::default();
            let mut made = vec![Vec::new(); wanted.len()];
            for rows in (first..self.ids.len().min(first + ACCOUNTS_AT_A_TIME)).map(|account| self.rows_of(account)) {
                history.clear(recipe.ingredients.len());
                history.month.extend_from_slice(&self.month[rows.clone()]);
                history.state.extend(self.state[rows.clone()].iter().map(|state| u32::from(*state)));
                for (position, supply) in &supplies {
                    history.columns[*position].extend(rows.clone().map(|row| self.supplied(supply, row)));
                }
                recipe.make(&needed, |_| false, &mut history);
                made.iter_mut()
                    .zip(&wanted)
                    .for_each(|(values, &position)| values.extend_from_slice(&history.columns[position]));
            }
            Ok(made)
        };
        let mut columns: Vec<Vec<f64>> = wanted.iter().map(|_| Vec::with_capacity(self.len())).collect();
        let mut firsts = (0..self.ids.len()).step_by(ACCOUNTS_AT_A_TIME);
        parallel::in_order(
            || Ok(firsts.next()),
            work,
            |made| {
                columns.iter_mut().zip(made).for_each(|(values, more)| values.extend(more));
                Ok(())
            },
        )?;
        self.notices.extend(doubts);
        for (position, values) in wanted.into_iter().zip(columns) {
            let name = recipe.ingredients[position].name.clone();
            self.columns.push(Column { name, grain: Grain::Row, values: Values::Numbers(values) });
        }
        Ok(())
    }

    fn supply(&self, ingredient: &Ingredient) -> Result<Supply<'_>> {
        if let Some(state) = ingredient.is.as_ref().filter(|_| ingredient.name == "state") {
            return self.state_index(state).map(Supply::State);
        }
        let column = self.column(&ingredient.name)?;
        match (&ingredient.is, column.values.levels()) {
            (None, None) => Ok(Supply::Numbers(column)),
            (Some(level), Some(levels)) => Ok(Supply::Level(column, Vocabulary::new(levels).find(level))),
            _ => Err(Error::invalid(
                Code::WrongType,
                format!("{} is used both as a number and as a category; choose one", quoted(&column.name)),
            )),
        }
    }

    fn supplied(&self, supply: &Supply, row: usize) -> f64 {
        match *supply {
            Supply::Numbers(column) => self.value(column, row, 0),
            Supply::Level(column, level) => match self.value(column, row, 0) {
                own if own.is_nan() => own,
                own => f64::from(Some(own as usize) == level),
            },
            Supply::State(state) => f64::from(self.state[row] == state),
        }
    }
}
