//! The inputs that a fit adds to a panel by its own formulas.

use super::{Column, Grain, Panel, Values};
use crate::error::{Code, Error, Result, quoted};
use crate::history::{History, Ingredient, Recipe, Rules};
use crate::parallel;

/// Accounts in one thread's share of the work.
const ACCOUNTS_AT_A_TIME: usize = 2048;

/// Where an ingredient's values come from.
enum Supply<'p> {
    Numbers(&'p Column),
    State(u8),
}

impl Panel {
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
            _ => Err(Error::invalid(
                Code::WrongType,
                format!("{} is used both as a number and as a category; choose one", quoted(&column.name)),
            )),
        }
    }

    fn supplied(&self, supply: &Supply, row: usize) -> f64 {
        match *supply {
            Supply::Numbers(column) => self.value(column, row, 0),
            Supply::State(state) => f64::from(self.state[row] == state),
        }
    }
}
