//! What a model reads from each of an account's statements.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use indexmap::IndexSet;

use super::Model;
use crate::error::{Code, Error, Result, choices, quoted};
use crate::history::{Recipe, Rules, StateReader};
use crate::names::{Vocabulary, fold, is_missing};
use crate::terms::InputType;

#[derive(Debug)]
pub enum Content {
    Number,
    /// A level of this slot's input.
    Level(usize),
    /// 1 where the text is this one, else 0.
    Is(Vocabulary),
    /// A position among the state rule's spellings.
    State,
    /// The same test as `Is`, of the state that the rule gives. No statement holds it.
    InState(u32),
    /// Months on book, a date, or months counted back.
    Month,
    Date,
}

#[derive(Debug)]
pub struct Field {
    pub name: String,
    /// As the model's own file headed it.
    pub header: String,
    pub content: Content,
}

/// A model's rules and inputs, resolved once. `usize`s are positions among `fields`.
#[derive(Debug)]
pub struct StatementForm {
    pub rules: Rules,
    pub states: StateReader,
    pub recipe: Recipe,
    /// The recipe's ingredients come first, in its order.
    pub fields: Vec<Field>,
    /// For each slot; None for the input `state`.
    pub of_slots: Vec<Option<usize>>,
    pub month: usize,
    pub as_of: usize,
    pub opened: usize,
    /// Where it is read for its own sake.
    pub balance: Option<usize>,
    /// For each of the state rule's sources.
    pub state_sources: Vec<usize>,
    /// Those that the rules list, or else those that are known of.
    pub state_names: Vec<String>,
    /// For each of those.
    absorbs: Vec<bool>,
    spellings: Vocabulary,
    /// From a header or a name, as it is and folded, to its fields.
    by_key: HashMap<String, Vec<usize>>,
}

impl Model {
    pub fn statement_form(&self) -> Result<&StatementForm> {
        self.statement_form_with(false)
    }

    /// With `balance`, that is read even if the model has no use for it.
    #[inline]
    pub fn statement_form_with(&self, balance: bool) -> Result<&StatementForm> {
        self.statement_forms[usize::from(balance)]
            .get_or_init(|| StatementForm::new(self, balance))
            .as_ref()
            .map_err(Error::clone)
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

impl StatementForm {
    fn new(model: &Model, with_balance: bool) -> Result<Self> {
        let rules = model.rules()?;
        let states = StateReader::new(&rules)?;
        let mut recipe = Recipe::default();
        let numbers =
            model.inputs.iter().filter(|input| input.kind == InputType::Number).map(|input| input.name.as_str());
        for name in numbers.chain(states.sources().iter().copied().filter(|name| *name != "state")) {
            recipe.add(name, &rules)?;
        }
        let balance = with_balance.then(|| recipe.add("balance", &rules)).transpose()?;
        let mut state_names: IndexSet<String> = states.names.iter().cloned().collect();
        let is_open = state_names.is_empty();
        if is_open {
            let levels = model.inputs.slots("state").iter().flat_map(|&slot| &model.inputs[slot].levels);
            let tested =
                recipe.ingredients.iter().filter(|test| test.name == "state").filter_map(|test| test.is.as_ref());
            state_names.extend(states.spellings.iter().chain(&rules.seen.states).chain(levels).chain(tested).cloned());
        }
        let state_names: Vec<String> = state_names.into_iter().collect();

        let mut fields = Vec::new();
        let mut add = |name: &str, content| {
            fields.push(Field { name: name.to_owned(), header: rules.header(name).to_owned(), content });
            fields.len() - 1
        };
        for ingredient in &recipe.ingredients {
            let content = match &ingredient.is {
                None if rules.is_maturity(&ingredient.name) => Content::Date,
                None => Content::Number,
                Some(state) if ingredient.name == "state" => {
                    let position = state_names.iter().position(|name| name == state);
                    Content::InState(position.ok_or_else(|| unknown_state(state, &state_names))? as u32)
                }
                Some(level) => Content::Is(Vocabulary::new(&[level])),
            };
            add(&ingredient.name, content);
        }
        let of_slot = |(slot, input): (usize, &crate::terms::Input)| match input.kind {
            InputType::Number => recipe.position(&input.name, None),
            InputType::Category => (input.name != "state").then(|| add(&input.name, Content::Level(slot))),
        };
        let of_slots = model.inputs.iter().enumerate().map(of_slot).collect();
        let source = |name: &&str| recipe.position(name, None).unwrap_or_else(|| add(name, Content::State));
        let state_sources = states.sources().iter().map(source).collect();
        let month = add("month", Content::Month);
        let as_of = add("as_of", Content::Date);
        let opened = add("opened", Content::Date);
        let spellings = Vocabulary::new(if is_open { &state_names } else { &states.spellings });
        let by_key = keys_of(&fields);
        let absorbs = state_names.iter().map(|name| rules.absorbing.contains(name)).collect();
        Ok(Self {
            rules,
            states,
            recipe,
            fields,
            of_slots,
            month,
            as_of,
            opened,
            balance,
            state_sources,
            state_names,
            absorbs,
            spellings,
            by_key,
        })
    }

    /// The fields that a column or a key of this name may fill.
    #[inline]
    pub fn fields_named(&self, key: &str) -> &[usize] {
        self.by_key.get(key).or_else(|| self.by_key.get(&fold(key))).map_or(&[], Vec::as_slice)
    }

    /// The value of a field that holds text. NaN is missing.
    #[inline]
    pub fn read_text(&self, model: &Model, field: usize, text: &str) -> Result<f64> {
        Ok(match &self.fields[field].content {
            Content::Level(slot) => model.inputs.read_level(*slot, text)?.unwrap_or(f64::NAN),
            Content::Is(level) if level.find(text).is_some() => 1.0,
            Content::Is(_) if is_missing(text) && !text.eq_ignore_ascii_case("none") => f64::NAN,
            Content::Is(_) => 0.0,
            _ => match self.spellings.find(text) {
                Some(position) => position as f64,
                None if is_missing(text) => f64::NAN,
                None if self.states.names.is_empty() => unlisted_state(text).into(),
                None => return Err(unknown_state(text, self.spellings.names())),
            },
        })
    }

    /// What a statement in this state holds in its state column.
    pub fn spelling_of(&self, state: Option<u32>) -> Option<&str> {
        let mut states = Vec::new();
        let spellings = self.spellings.names();
        self.states.read(&vec![0.0; spellings.len()], |_, row| row as f64, &mut states);
        Some(&spellings[states.iter().position(|own| Some(*own) == state)?])
    }

    pub fn is_absorbing(&self, state: u32) -> bool {
        self.absorbs.get(state as usize) == Some(&true)
    }

    pub fn is_in_arrears(&self, state: u32) -> bool {
        self.state_names.get(state as usize).is_some_and(|name| self.rules.arrears.contains(name))
    }
}

/// A header wins over another field's own name.
fn keys_of(fields: &[Field]) -> HashMap<String, Vec<usize>> {
    let mut by_key: HashMap<String, Vec<usize>> = HashMap::new();
    let readable = || fields.iter().enumerate().filter(|(_, field)| !matches!(field.content, Content::InState(_)));
    let spellings: [fn(&Field) -> String; 4] = [
        |field| field.header.clone(),
        |field| field.name.clone(),
        |field| fold(&field.header),
        |field| fold(&field.name),
    ];
    for spell in spellings {
        let taken: Vec<String> = by_key.keys().cloned().collect();
        for (position, key) in
            readable().map(|(position, field)| (position, spell(field))).filter(|(_, key)| !taken.contains(key))
        {
            by_key.entry(key).or_default().push(position);
        }
    }
    by_key
}

fn unknown_state(text: &str, known: &[String]) -> Error {
    Error::invalid(
        Code::UnknownState,
        format!("the model has no state or status code {}; {}", quoted(text), choices(text, known)),
    )
}

/// A number past all listed states, which only has to differ from those of other names.
fn unlisted_state(text: &str) -> u32 {
    let mut hasher = DefaultHasher::new();
    fold(text).hash(&mut hasher);
    hasher.finish() as u32 | 1 << 31
}
