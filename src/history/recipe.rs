//! Which columns a set of inputs is made from, and in what order.

use super::behaviour::BuiltIn;
use super::rows::History;
use super::rules::Rules;
use crate::error::{Code, Error, Result};

/// A column of a [`History`].
#[derive(Clone, Debug)]
pub struct Ingredient {
    pub name: String,
    /// Makes it a test: 1 where the state or the category `name` has this value, else 0.
    pub is: Option<String>,
    /// How it is made, where it is not given.
    made: Option<Step>,
}

#[derive(Clone, Debug)]
struct Step {
    built_in: BuiltIn,
    reads: Vec<usize>,
}

/// Each ingredient comes after those that it is made from.
#[derive(Clone, Debug, Default)]
pub struct Recipe {
    pub ingredients: Vec<Ingredient>,
}

impl Ingredient {
    pub fn can_be_made(&self) -> bool {
        self.made.is_some()
    }
}

impl Recipe {
    /// Adds the number `name` and all that it is made from, and returns its position.
    pub fn add(&mut self, name: &str, rules: &Rules) -> Result<usize> {
        if let Some(position) = self.position(name, None) {
            return Ok(position);
        }
        let made = match BuiltIn::named(name) {
            None => None,
            Some(built_in) => {
                let reads = match built_in {
                    BuiltIn::JumpRate => vec![],
                    BuiltIn::ArrearsShare => rules.arrears.iter().map(|state| self.add_test("state", state)).collect(),
                    _ => vec![self.add("balance", rules)?, self.add("limit", rules)?],
                };
                Some(Step { built_in, reads })
            }
        };
        self.ingredients.push(Ingredient { name: name.to_owned(), is: None, made });
        Ok(self.ingredients.len() - 1)
    }

    fn add_test(&mut self, name: &str, value: &str) -> usize {
        self.position(name, Some(value)).unwrap_or_else(|| {
            self.ingredients.push(Ingredient { name: name.to_owned(), is: Some(value.to_owned()), made: None });
            self.ingredients.len() - 1
        })
    }

    pub fn position(&self, name: &str, is: Option<&str>) -> Option<usize> {
        self.ingredients.iter().position(|ingredient| ingredient.name == name && ingredient.is.as_deref() == is)
    }

    /// For each ingredient, whether the `wanted` ones need it. What is given need not be made.
    pub fn needed(
        &self,
        wanted: impl IntoIterator<Item = usize>,
        is_given: impl Fn(usize) -> bool,
    ) -> Result<Vec<bool>> {
        let mut needed = vec![false; self.ingredients.len()];
        wanted.into_iter().for_each(|position| needed[position] = true);
        for (position, ingredient) in self.ingredients.iter().enumerate().rev() {
            let Some(step) = ingredient.made.as_ref().filter(|_| needed[position] && !is_given(position)) else {
                continue;
            };
            if step.built_in == BuiltIn::ArrearsShare && step.reads.is_empty() {
                let detail =
                    "arrears_share needs to know the states that are in arrears; list them as `arrears` in the spec";
                return Err(Error::invalid(Code::InvalidSpec, detail));
            }
            step.reads.iter().for_each(|&read| needed[read] = true);
        }
        Ok(needed)
    }

    /// Makes each `needed` column that the history lacks. It has all those that cannot be made.
    pub fn make(&self, needed: &[bool], history: &mut History) {
        for (position, ingredient) in self.ingredients.iter().enumerate() {
            if let Some(step) =
                ingredient.made.as_ref().filter(|_| needed[position] && history.columns[position].is_empty())
            {
                let mut values = std::mem::take(&mut history.columns[position]);
                step.built_in.evaluate(history, &step.reads, &mut values);
                history.columns[position] = values;
            }
        }
    }
}
