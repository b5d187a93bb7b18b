//! One account as read from a request or a row, before it is checked against what a forecast needs.

use std::ops::Range;

use super::Plan;
use crate::calendar::YearMonth;
use crate::error::Result;
use crate::history::History;
use crate::model::{Model, Warning};
use crate::statements::Timeline;
use crate::terms::Keys;

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, utoipa::ToSchema)]
#[serde(untagged)]
pub enum Id<'a> {
    Text(&'a str),
    Integer(i64),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    #[default]
    Absent,
    Constant(f64),
    /// A run of [`Account::points`], in key order.
    Series(Keys, Range<usize>),
}

/// Reused from account to account, so that reading a file allocates nothing.
#[derive(Clone, Debug, Default)]
pub struct Account {
    pub id_text: String,
    has_id: bool,
    id_number: Option<i64>,
    pub segment: String,
    /// For each of the plan's carried columns, once it is read.
    pub carried: Vec<String>,
    /// See [`crate::model::Block::state`].
    pub state: Option<usize>,
    /// As it was given, for a model that has no states to name it by.
    state_name: String,
    pub month: Option<f64>,
    pub as_of: Option<YearMonth>,
    /// Where the plan reads the account's standing, and the account gives it.
    pub balance: Option<f64>,
    /// The months in a row that it has been in arrears, for an account with statements.
    pub months_in_arrears: Option<u32>,
    /// Since the default that its statements show.
    pub months_in_default: Option<u32>,
    /// How many accounts it stands for, where the plan reads that.
    pub weight: Option<f64>,
    /// On request.
    pub statements: Vec<serde_json::Value>,
    /// For each slot.
    pub values: Vec<Value>,
    pub points: Vec<(i32, f64)>,
    /// Names given that the model does not read.
    pub unused: Vec<String>,
    /// What reading it showed.
    pub warnings: Vec<Warning>,
    /// It has been taken back so many months, to its first statement.
    pub(super) months_rewound: i32,
    /// Room to work out its statements in.
    pub(super) timeline: Timeline,
}

impl Account {
    #[inline]
    pub fn clear(&mut self, slots: usize) {
        self.has_id = false;
        self.id_number = None;
        self.state = None;
        self.month = None;
        self.as_of = None;
        self.balance = None;
        self.weight = None;
        self.timeline.forget();
        self.months_in_arrears = None;
        self.months_in_default = None;
        self.months_rewound = 0;
        self.statements.clear();
        self.id_text.clear();
        self.segment.clear();
        self.carried.clear();
        self.state_name.clear();
        self.values.clear();
        self.values.resize(slots, Value::Absent);
        self.points.clear();
        self.unused.clear();
        self.warnings.clear();
    }

    pub fn set_id(&mut self, id: Id) {
        self.has_id = true;
        match id {
            Id::Text(text) => self.id_text.push_str(text),
            Id::Integer(number) => {
                self.id_number = Some(number);
                self.id_text.push_str(itoa::Buffer::new().format(number));
            }
        }
    }

    #[inline]
    pub fn set_state(&mut self, model: &Model, name: &str) -> Result<()> {
        self.state = model.read_state(name)?;
        if model.states().is_none() {
            self.state_name.push_str(name);
            self.warnings.extend((self.state == Some(0) && model.doubts_state(name)).then_some(Warning::UnknownState));
        }
        Ok(())
    }

    /// The file's last month is under way, and its latest statement is of the month before.
    pub fn is_behind(&self) -> bool {
        self.warnings.contains(&Warning::EarlierStatement)
    }

    /// Takes what it says of itself back some months, so that its statements give the rest.
    pub fn go_back(&mut self, months: i32) {
        self.state = None;
        self.state_name.clear();
        self.month = self.month.map(|month| month - f64::from(months));
        self.as_of = self.as_of.map(|month| YearMonth(month.0 - months));
    }

    pub fn state_name<'a>(&'a self, model: &'a Model) -> Option<&'a str> {
        let listed = self.state.zip(model.states()).map(|(state, states)| states.names[state].as_str());
        listed.or(Some(model.spelling("state", &self.state_name)).filter(|name| !name.is_empty()))
    }

    /// Its own, or else the model's input of that name.
    pub fn balance_for(&self, model: &Model) -> Option<f64> {
        self.balance.or_else(|| model.inputs.slots("balance").iter().find_map(|&slot| self.value_now(slot)))
    }

    /// The value that the account itself gives a slot in the current month.
    pub fn value_now(&self, slot: usize) -> Option<f64> {
        self.value_at(slot, 0)
    }

    /// The same, so many months from now.
    pub fn value_at(&self, slot: usize, offset: i32) -> Option<f64> {
        match &self.values[slot] {
            Value::Absent => None,
            Value::Constant(value) => Some(*value).filter(|value| !value.is_nan()),
            Value::Series(keys, range) => {
                let now = if *keys == Keys::Calendar { self.as_of?.0 } else { 0 };
                self.points[range.clone()]
                    .iter()
                    .rfind(|point| point.0 <= now + offset)
                    .map(|point| point.1)
                    .filter(|value| !value.is_nan())
            }
        }
    }

    /// Since its first statement.
    pub fn months_on_file(&self) -> Option<u32> {
        let months = &self.timeline.history.month;
        (self.timeline.len() > 0).then(|| (months[months.len() - 1] - months[0]) as u32)
    }

    /// Since a statement before its latest last showed one of these states, or since it cured.
    pub fn months_since_in(&self, plan: &Plan, states: &[String]) -> Option<u32> {
        let History { month, state, .. } = &self.timeline.history;
        let names = &plan.statement_form().ok()?.state_names;
        let latest = self.timeline.len().checked_sub(1)?;
        let is_among = |own: &u32| names.get(*own as usize).is_some_and(|name| states.contains(name));
        let by_state = state.get(..latest)?.iter().rposition(is_among).map(|last| month[latest] - month[last]);
        by_state.or(self.timeline.is_restarted.then(|| month[latest] - month[0] + 1.0)).map(|months| months as u32)
    }

    /// All that was read of it, for a digest.
    pub fn write_as_read(&self, out: &mut Vec<u8>) {
        for text in [&self.id_text, &self.state_name].into_iter().chain(&self.carried) {
            out.extend(text.as_bytes());
            out.push(0);
        }
        let mut add = |number: f64| out.extend(if number.is_nan() { f64::NAN } else { number }.to_le_bytes());
        let own =
            [self.state.map(|state| state as f64), self.month, self.as_of.map(|month| month.0.into()), self.balance];
        own.into_iter().for_each(|number| add(number.unwrap_or(f64::NAN)));
        self.values.iter().for_each(|value| add(if let Value::Constant(number) = value { *number } else { f64::NAN }));
        self.points.iter().flat_map(|&(key, value)| [key.into(), value]).for_each(&mut add);
        if self.timeline.len() > 0 {
            let History { month, state, columns } = &self.timeline.history;
            state.iter().for_each(|state| add((*state).into()));
            let given = columns.iter().zip(&self.timeline.given.columns).filter(|(_, given)| !given.is_empty());
            month.iter().chain(given.flat_map(|(column, _)| column)).copied().for_each(add);
        }
    }

    /// As it was given.
    pub fn id(&self) -> Option<Id<'_>> {
        self.has_id.then(|| self.id_number.map_or(Id::Text(&self.id_text), Id::Integer))
    }
}
