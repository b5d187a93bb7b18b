//! The rolls as a tidy table: one figure a row, in accounts and in money.

use super::months::{Amounts, MonthRolls};
use super::{Observed, Rolls};
use crate::error::Result;
use crate::table::output::{ALL, ColumnType, Columns, Tabular, Value, named};

type Row<'r> = &'r mut dyn FnMut(&[Value]) -> Result<()>;

impl crate::books::answers::Pages for Rolls {}

impl Tabular for Rolls {
    fn columns(&self) -> Columns {
        let texts = ["segment", "month", "basis", "figure", "from", "to"].map(|name| (name, ColumnType::Text));
        named(&[&texts[..], &["accounts", "balance"].map(|name| (name, ColumnType::Number))].concat())
    }

    fn for_each_row(&self, row: Row) -> Result<()> {
        let segments = self.segments.iter().map(|(name, observed)| (name.as_str(), observed));
        for (segment, Observed { months, forecast, .. }) in [(ALL, &self.total)].into_iter().chain(segments) {
            let observed = months.iter().map(|month| (month, if month.partial { "partial" } else { "observed" }));
            for (month, basis) in observed.chain(forecast.iter().map(|month| (month, "forecast"))) {
                self.month_rows([segment, &month.month, basis], month, row)?;
            }
        }
        Ok(())
    }
}

impl Rolls {
    fn month_rows(&self, keys: [&str; 3], month: &MonthRolls, row: Row) -> Result<()> {
        let mut add = |names: [&str; 3], figure: &dyn Fn(&Amounts) -> Option<f64>| {
            let values = [figure(&month.accounts), month.balances.as_ref().and_then(figure)];
            let texts = keys.into_iter().chain(names).map(Value::Text);
            if values[0].is_none() { Ok(()) } else { row(&texts.chain(values.map(Value::from)).collect::<Vec<_>>()) }
        };
        let states = || self.states.iter().enumerate();
        states().try_for_each(|(state, name)| add(["in_state", "", name], &|amounts| Some(amounts.in_state[state])))?;
        if !month.has_flows() {
            return Ok(());
        }
        for ((from, from_name), (to, to_name)) in states().flat_map(|from| states().map(move |to| (from, to))) {
            add(["moves", from_name, to_name], &|amounts| {
                amounts.roll_rates[from].as_ref().map(|_| amounts.moves[from][to])
            })?;
            add(["roll_rate", from_name, to_name], &|amounts| Some(amounts.roll_rates[from].as_ref()?[to]))?;
        }
        add(["into_arrears", "", ""], &|amounts| Some(amounts.into_arrears))?;
        add(["cures", "", ""], &|amounts| Some(amounts.cures))?;
        add(["charge_offs", "", ""], &|amounts| Some(amounts.charge_offs))?;
        add(["unseen", "", ""], &|amounts| Some(amounts.unseen))
    }
}
