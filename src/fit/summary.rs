//! A fit as the terminal shows it.

use std::fmt;

use super::design::INTERCEPT;
use super::{Fitted, Part};
use crate::numeric::statistics::normal_p;
use crate::text_table::{TextTable, p_value, significant};

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let figure = |(name, value): &(&str, f64)| {
            format!("{name} {}", if value.fract() == 0.0 { value.to_string() } else { significant(*value, 5) })
        };
        writeln!(f, "{}: {}", self.name, self.figures.iter().map(figure).collect::<Vec<_>>().join(", "))?;
        let mut table = TextTable::new(["  term", "estimate", "std. error", "z", "p"].into_iter().chain(self.ratio));
        for (term, text) in self.terms.iter().enumerate() {
            let estimate = self.estimates[term];
            let error = self.standard_error(term);
            let ratio = self.ratio.filter(|_| text != INTERCEPT).map(|_| significant(estimate.exp(), 4));
            let cells = [
                format!("  {text}"),
                significant(estimate, 5),
                significant(error, 4),
                format!("{:.2}", estimate / error),
                p_value(normal_p(estimate / error)),
            ];
            table.row(cells.into_iter().chain(ratio));
        }
        if self.terms.is_empty() { Ok(()) } else { table.fmt(f) }
    }
}

impl fmt::Display for Fitted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let estimated = &self.estimated;
        estimated.parts.iter().try_for_each(|part| writeln!(f, "{part}"))?;
        f.write_str(&estimated.summary)?;
        if !self.left_out.is_empty() {
            let reasons: Vec<String> =
                self.left_out.iter().map(|(reason, count)| format!("{count} {}", reason.replace('_', " "))).collect();
            writeln!(f, "rows left out: {}", reasons.join(", "))?;
        }
        write!(f, "converged on {} rows, log-likelihood {:.3}", estimated.rows, estimated.log_likelihood)
    }
}
