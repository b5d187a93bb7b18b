//! What is read from each of an account's statements.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use indexmap::IndexSet;

use crate::error::{Code, Error, Result, choices, quoted};
use crate::history::{Recipe, Rules, StateReader};
use crate::limits;
use crate::names::{Vocabulary, fold, is_missing};
use crate::terms::{InputType, Inputs};

/// A column that is wanted, other than as a model's input.
#[derive(Clone, Debug)]
pub struct ColumnRequest {
    pub name: String,
    /// None leaves it to what the column holds.
    pub is_category: Option<bool>,
    /// The only levels that may occur, if any are listed.
    pub levels: Vec<String>,
    /// Files that lack it are no fault.
    pub is_optional: bool,
}

impl ColumnRequest {
    pub fn new(name: &str, is_category: Option<bool>) -> Self {
        Self { name: name.to_owned(), is_category, levels: vec![], is_optional: false }
    }

    pub fn number(name: &str) -> Self {
        Self::new(name, Some(false))
    }

    pub fn optional_number(name: &str) -> Self {
        Self { is_optional: true, ..Self::number(name) }
    }

    fn is_number(&self) -> bool {
        self.name != "state" && self.levels.is_empty() && self.is_category != Some(true)
    }
}

#[derive(Clone, Debug)]
pub enum Content {
    Number,
    /// A level of this slot's input.
    Level(usize),
    /// A level that is learnt from a file. `known` fixes spellings and order; if `is_closed`, no other may occur.
    Category {
        known: Vec<String>,
        is_closed: bool,
    },
    /// 1 where the text is this one, else 0.
    Is(Vocabulary),
    /// A position among the state rule's spellings.
    State,
    /// The same test as `Is`, of the state that the rule gives. No statement holds it.
    InState(u32),
    /// Months on book, a date, or months counted back.
    Month,
    /// The day of the month, where that is a date.
    Day,
    Date,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    /// As the rules head it.
    pub header: String,
    pub content: Content,
}

/// Rules and what is wanted, resolved once. `usize`s are positions among `fields`.
#[derive(Clone, Debug)]
pub struct Form {
    pub rules: Rules,
    pub states: StateReader,
    pub recipe: Recipe,
    /// The recipe's ingredients come first, in its order.
    pub fields: Vec<Field>,
    inputs: Inputs,
    /// For each slot; None for the input `state`.
    pub of_slots: Vec<Option<usize>>,
    requested: HashMap<String, usize>,
    pub month: usize,
    pub day: Option<usize>,
    pub as_of: usize,
    pub opened: usize,
    /// Where it is read for its own sake.
    pub balance: Option<usize>,
    pub payment: Option<usize>,
    /// For each of the state rule's sources, or each column that its conditions read.
    pub state_sources: Vec<usize>,
    /// For each of the state rule's conditions.
    pub(super) conditions: Vec<usize>,
    /// Those that the rules list, or else those that are known of.
    pub state_names: Vec<String>,
    /// For each of those.
    absorbs: Vec<bool>,
    spellings: Vocabulary,
    /// From a header or a name, as it is and folded, to its fields.
    by_key: HashMap<String, Vec<usize>>,
}

impl Form {
    /// For a model's inputs. The states are those that it knows of.
    pub fn of_model(rules: Rules, inputs: Inputs, requests: &[ColumnRequest]) -> Result<Self> {
        let mut form = Self::new(rules, inputs, requests, |_| Content::State)?;
        let mut names: IndexSet<String> = form.states.names.iter().cloned().collect();
        if names.is_empty() {
            let levels = form.inputs.slots("state").iter().flat_map(|&slot| &form.inputs[slot].levels);
            names.extend(form.states.spellings.iter().chain(&form.rules.seen.states).chain(levels).cloned());
            let known = Vocabulary::new(&names.iter().collect::<Vec<_>>());
            names.extend(
                form.tested_states().map(|(_, state)| state).filter(|state| known.find(state).is_none()).cloned(),
            );
        }
        form.name_states(names.into_iter().collect()).map(|()| form)
    }

    /// States that the rules do not list are learnt from a file.
    pub fn learning(rules: Rules, requests: &[ColumnRequest]) -> Result<Self> {
        let content = |states: &StateReader| Content::Category {
            known: states.spellings.clone(),
            is_closed: !states.names.is_empty(),
        };
        let mut form = Self::new(rules, Inputs::default(), requests, content)?;
        if !form.states.names.is_empty() {
            form.name_states(form.states.names.clone())?;
        }
        Ok(form)
    }

    /// It has no states yet. `of_state` gives the content of a state column.
    fn new(
        mut rules: Rules,
        inputs: Inputs,
        requests: &[ColumnRequest],
        of_state: fn(&StateReader) -> Content,
    ) -> Result<Self> {
        let states = StateReader::new(&rules)?;
        let mut recipe = Recipe::default();
        let of_inputs = inputs.iter().filter(|input| input.kind == InputType::Number).map(|input| input.name.as_str());
        let of_states = states.sources().iter().copied().filter(|name| *name != "state");
        let requested = requests.iter().filter(|request| request.is_number()).map(|request| request.name.as_str());
        for name in of_inputs.chain(of_states).chain(requested) {
            recipe.add(name, &rules)?;
        }
        let mut conditions = Vec::new();
        for (state, formula) in states.conditions() {
            let name = format!("the condition for {state}");
            rules.derive.insert(name.clone(), formula.clone());
            conditions.push(recipe.add(&name, &rules)?);
        }
        let in_conditions = recipe.needed(conditions.iter().copied(), |_| false)?;
        let read_by_conditions = || recipe.ingredients.iter().enumerate().filter(|(field, _)| in_conditions[*field]);
        let leaves: Vec<usize> =
            read_by_conditions().filter(|(_, own)| !own.can_be_made()).map(|(field, _)| field).collect();
        if read_by_conditions().any(|(_, own)| own.reads_state()) || (leaves.is_empty() && !conditions.is_empty()) {
            let detail = "a state's condition reads the file's columns, and not `state`; map a column of that name to another under [columns]";
            return Err(Error::invalid(Code::InvalidSpec, detail));
        }
        let mut fields = Vec::new();
        let mut add = |name: &str, content| {
            fields.push(Field { name: name.to_owned(), header: rules.header(name).to_owned(), content });
            fields.len() - 1
        };
        for ingredient in &recipe.ingredients {
            let content = match &ingredient.is {
                None if rules.is_date(&ingredient.name) => Content::Date,
                None => Content::Number,
                Some(_) if ingredient.name == "state" => Content::InState(u32::MAX),
                Some(level) => Content::Is(Vocabulary::new(&[level])),
            };
            add(&ingredient.name, content);
        }
        let of_slot = |(slot, input): (usize, &crate::terms::Input)| match input.kind {
            InputType::Number => recipe.position(&input.name, None),
            InputType::Category => (input.name != "state").then(|| add(&input.name, Content::Level(slot))),
        };
        let of_slots = inputs.iter().enumerate().map(of_slot).collect();
        let mut requested = HashMap::new();
        for request in requests.iter().filter(|request| request.name != "state") {
            let category =
                || Content::Category { known: request.levels.clone(), is_closed: !request.levels.is_empty() };
            let number = recipe.position(&request.name, None).filter(|_| request.is_number());
            requested
                .entry(request.name.clone())
                .or_insert_with(|| number.unwrap_or_else(|| add(&request.name, category())));
        }
        let source = |name: &&str| recipe.position(name, None).unwrap_or_else(|| add(name, of_state(&states)));
        Ok(Self {
            state_sources: states.sources().iter().map(source).chain(leaves).collect(),
            conditions,
            payment: recipe.position("payment", None),
            month: add("month", Content::Month),
            day: (rules.reads_days || rules.fill_forward).then(|| add("month", Content::Day)),
            as_of: add("as_of", Content::Date),
            opened: add("opened", Content::Date),
            balance: requested.get("balance").copied(),
            by_key: keys_of(&fields),
            state_names: vec![],
            absorbs: vec![],
            spellings: Vocabulary::default(),
            rules,
            states,
            recipe,
            fields,
            inputs,
            of_slots,
            requested,
        })
    }

    /// Each field that tests the state, and the state that it tests for.
    fn tested_states(&self) -> impl Iterator<Item = (usize, &String)> {
        let tests = self.recipe.ingredients.iter().enumerate().filter(|(_, test)| test.name == "state");
        tests.filter_map(|(field, test)| Some((field, test.is.as_ref()?)))
    }

    fn name_states(&mut self, names: Vec<String>) -> Result<()> {
        let find = |(field, state): (usize, &String)| {
            let position = Vocabulary::new(&names).find(state);
            Ok((field, position.ok_or_else(|| unknown_state(state, &names))?))
        };
        for (field, position) in self.tested_states().map(find).collect::<Result<Vec<_>>>()? {
            self.fields[field].content = Content::InState(position as u32);
        }
        self.spellings = Vocabulary::new(if self.states.names.is_empty() { &names } else { &self.states.spellings });
        self.state_names = names;
        self.reinterpret(self.rules.clone());
        Ok(())
    }

    /// `found` are the values of the file's state column.
    pub(super) fn learn_states(&mut self, found: Vec<String>) -> Result<()> {
        if !self.states.names.is_empty() {
            return Ok(());
        }
        if found.len() > limits::STATES {
            let detail = format!(
                "the state column has over {} different values; map them to states with [state_rule]",
                limits::STATES
            );
            return Err(Error::invalid(Code::InvalidSpec, detail));
        }
        self.name_states(found)
    }

    pub(super) fn reinterpret(&mut self, rules: Rules) {
        self.absorbs = self.state_names.iter().map(|name| rules.absorbing.contains(name)).collect();
        self.rules = rules;
    }

    /// The state's sources that each row must give itself.
    pub fn monthly_sources(&self) -> &[usize] {
        if self.conditions.is_empty() { &self.state_sources } else { &[] }
    }

    /// The field of a request other than `state`.
    pub fn requested(&self, name: &str) -> Option<usize> {
        self.requested.get(name).copied()
    }

    pub fn lacks(&self, field: usize, purpose: &str) -> Error {
        let header = quoted(&self.fields[field].header);
        Error::invalid(Code::MissingColumn, format!("the statements have no {header}, which gives {purpose}; add it"))
    }

    /// Of the states that follow a default, the one that completes the months which a cure takes.
    pub fn cure_among(&self, states: &[u32]) -> Option<usize> {
        let months = usize::from(self.rules.cured_after?.get());
        let is_open = |spell: &[u32]| spell.iter().all(|state| !self.is_absorbing(*state));
        states.windows(months).position(is_open).map(|start| start + months - 1)
    }

    /// Whether a row, taken alone, is in a state that ends a history. `value` gives its fields.
    pub(super) fn is_ending(&self, value: impl Fn(usize) -> f64) -> bool {
        let mut state = Vec::new();
        if self.conditions.is_empty() && self.state_sources.iter().all(|&field| !value(field).is_nan()) {
            self.states.read(&[0.0], |source, _| value(self.state_sources[source]), &mut state);
        }
        state.first().is_some_and(|state| self.is_absorbing(*state))
    }

    /// The fields that a column or a key of this name may fill.
    #[inline]
    pub fn fields_named(&self, key: &str) -> &[usize] {
        self.by_key.get(key).or_else(|| self.by_key.get(&fold(key))).map_or(&[], Vec::as_slice)
    }

    /// The value of a field that holds text. NaN is missing.
    #[inline]
    pub fn read_text(&self, field: usize, text: &str) -> Result<f64> {
        Ok(match &self.fields[field].content {
            Content::Level(slot) => self.inputs.read_level(*slot, text)?.unwrap_or(f64::NAN),
            // Only a file numbers these.
            Content::Category { .. } => f64::NAN,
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

    pub fn is_default(&self, state: u32) -> bool {
        self.state_names.get(state as usize).is_some_and(|name| self.rules.is_default(name))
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
        format!("there is no state or status code {}; {}", quoted(text), choices(text, known)),
    )
}

/// A number past all listed states, which only has to differ from those of other names.
fn unlisted_state(text: &str) -> u32 {
    let mut hasher = DefaultHasher::new();
    fold(text).hash(&mut hasher);
    hasher.finish() as u32 | 1 << 31
}
