//! Which columns a set of inputs is made from, and in what order.

use super::behaviour::BuiltIn;
use super::formula::Formula;
use super::rows::History;
use super::rules::Rules;
use crate::error::{Code, Error, Result, quoted};
use crate::limits;
use crate::terms::check_name;

/// A column of a [`History`].
#[derive(Clone, Debug)]
pub struct Ingredient {
    pub name: String,
    /// Makes it a test: 1 where the state or the category `name` has this value, else 0.
    pub is: Option<String>,
    /// How it is made, where it is not given.
    made: Option<Step>,
    /// Another is made from it.
    is_a_source: bool,
}

#[derive(Clone, Debug)]
struct Step {
    method: Method,
    reads: Vec<usize>,
    /// How many months before its own a value can depend on. None is all of them.
    reach: Option<u32>,
}

#[derive(Clone, Debug)]
enum Method {
    BuiltIn(BuiltIn),
    Formula(Formula),
}

/// Each ingredient comes after those that it is made from.
#[derive(Clone, Debug, Default)]
pub struct Recipe {
    pub ingredients: Vec<Ingredient>,
    /// Of all the formulas, for one row.
    work: usize,
}

impl Ingredient {
    pub fn can_be_made(&self) -> bool {
        self.made.is_some()
    }

    /// How many months before its own a value can depend on. None is all of them.
    pub fn reach(&self) -> Option<u32> {
        self.made.as_ref().map_or(Some(0), |step| step.reach)
    }

    /// Making it takes the state.
    pub fn reads_state(&self) -> bool {
        self.name == "state"
            || self.made.as_ref().is_some_and(|step| matches!(step.method, Method::BuiltIn(BuiltIn::JumpRate)))
    }

    /// Making it takes the months on book.
    pub fn reads_month(&self) -> bool {
        self.made.as_ref().is_some_and(|step| match &step.method {
            Method::BuiltIn(built_in) => *built_in == BuiltIn::SinceOverstretched,
            Method::Formula(formula) => formula.reads_month(),
        })
    }
}

impl Recipe {
    /// Every formula of the rules, checked.
    pub fn of_all(rules: &Rules) -> Result<Self> {
        let mut recipe = Self::default();
        if rules.derive.len() > limits::INPUTS {
            return Err(Error::too_large(format!("at most {} inputs are derived; remove some", limits::INPUTS)));
        }
        for name in rules.derive.keys() {
            check_name(name)?;
            if ["id", "state", "month", "as_of", "opened", "in_arrears"].contains(&name.as_str()) {
                return Err(Error::invalid(
                    Code::InvalidName,
                    format!("{} cannot be derived; choose another name", quoted(name)),
                ));
            }
            recipe.add(name, rules)?;
        }
        Ok(recipe)
    }

    /// Adds the number `name` and all that it is made from, and returns its position.
    pub fn add(&mut self, name: &str, rules: &Rules) -> Result<usize> {
        self.add_within(name, rules, &mut vec![])
    }

    /// `making` are the inputs that wait for this one.
    fn add_within(&mut self, name: &str, rules: &Rules, making: &mut Vec<String>) -> Result<usize> {
        if let Some(position) = self.position(name, None) {
            return Ok(position);
        }
        if making.iter().any(|waiting| waiting == name) || making.len() > limits::FORMULA_NESTING {
            let detail = format!(
                "{} is derived from itself, or through over {} others; give the result a name of its own",
                quoted(name),
                limits::FORMULA_NESTING
            );
            return Err(Error::invalid(Code::InvalidTerm, detail));
        }
        making.push(name.to_owned());
        let mut reads = Vec::new();
        let mut resolve = |name: &str, is: Option<&str>| {
            reads.push(match is {
                Some(value) => self.add_test(name, value),
                None => self.add_within(name, rules, making)?,
            });
            Ok(reads[reads.len() - 1])
        };
        let method = match (rules.derive.get(name), BuiltIn::named(name)) {
            (Some(text), _) => Some(Method::Formula(Formula::parse(text, &rules.arrears, &mut resolve)?)),
            (None, None) => None,
            (None, Some(built_in)) => {
                match built_in {
                    BuiltIn::JumpRate => {}
                    BuiltIn::ArrearsShare => {
                        rules.arrears.iter().try_for_each(|state| resolve("state", Some(state)).map(drop))?
                    }
                    _ => ["balance", "limit"].iter().try_for_each(|name| resolve(name, None).map(drop))?,
                }
                Some(Method::BuiltIn(built_in))
            }
        };
        making.pop();
        if let Some(Method::Formula(formula)) = &method {
            self.work += formula.work();
        }
        reads.iter().for_each(|&read| self.ingredients[read].is_a_source = true);
        let made = method.map(|method| {
            let reach = match &method {
                Method::BuiltIn(_) => None,
                Method::Formula(formula) => formula.reach(&|column| self.ingredients[column].reach()),
            };
            Step { method, reads, reach }
        });
        self.ingredients.push(Ingredient { name: name.to_owned(), is: None, made, is_a_source: false });
        Ok(self.ingredients.len() - 1)
    }

    fn add_test(&mut self, name: &str, value: &str) -> usize {
        self.position(name, Some(value)).unwrap_or_else(|| {
            self.ingredients.push(Ingredient {
                name: name.to_owned(),
                is: Some(value.to_owned()),
                made: None,
                is_a_source: false,
            });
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
            if matches!(step.method, Method::BuiltIn(BuiltIn::ArrearsShare)) && step.reads.is_empty() {
                let detail =
                    "arrears_share needs to know the states that are in arrears; list them as `arrears` in the spec";
                return Err(Error::invalid(Code::InvalidSpec, detail));
            }
            step.reads.iter().for_each(|&read| needed[read] = true);
        }
        Ok(needed)
    }

    /// For each ingredient, one that it needs and that is neither given nor can be made, if there is any.
    pub fn lacking(&self, is_given: impl Fn(usize) -> bool) -> Vec<Option<usize>> {
        let mut lacking: Vec<Option<usize>> = Vec::with_capacity(self.ingredients.len());
        for (position, ingredient) in self.ingredients.iter().enumerate() {
            lacking.push(match &ingredient.made {
                _ if is_given(position) => None,
                Some(step) => step.reads.iter().find_map(|&read| lacking[read]),
                None => Some(position),
            });
        }
        lacking
    }

    /// Refuses so many rows of one account that a small request would hold a core for seconds.
    pub fn check_work(&self, rows: usize) -> Result<()> {
        if rows.saturating_mul(self.work) <= limits::DERIVING_WORK {
            return Ok(());
        }
        let most = limits::DERIVING_WORK / self.work;
        Err(Error::too_large(format!(
            "this model's formulas take at most {most} months of an account; give fewer, or shorten its windows"
        )))
    }

    /// Makes each `needed` column that the history lacks. It has all those that cannot be made.
    /// One for which `is_read_now` holds, and that no other is made from, has only its last value worked out.
    pub fn make(&self, needed: &[bool], is_read_now: impl Fn(usize) -> bool, history: &mut History) {
        for (position, ingredient) in self.ingredients.iter().enumerate() {
            let Some(step) =
                ingredient.made.as_ref().filter(|_| needed[position] && history.columns[position].is_empty())
            else {
                continue;
            };
            let first = if !ingredient.is_a_source && is_read_now(position) { history.len() - 1 } else { 0 };
            let values = match &step.method {
                Method::BuiltIn(built_in) => built_in.evaluate(history, &step.reads),
                Method::Formula(formula) => formula.evaluate(history, first),
            };
            let skipped = history.len() - values.len();

            history.columns[position].resize(skipped, f64::NAN);
            history.columns[position].extend(values);
        }
    }
}
