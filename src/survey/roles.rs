//! Which column is which, by its header and what it holds.

use std::collections::BTreeMap;

use super::columns::Profile;
use crate::names::fold;

/// A name that a spec uses, with the headers that it usually has and then the words that hint at it, all without `_`.
struct Role {
    name: &'static str,
    headers: &'static [&'static str],
    hints: &'static [&'static str],
    suits: fn(&Profile) -> bool,
}

/// The narrower come first, so that `minimum_payment` is not taken for the payment.
const ROLES: [Role; 11] = [
    Role {
        name: "id",
        headers: &["id", "accountid", "account", "accountno", "accountnumber", "acctid", "acctno", "cardid", "loanid"],
        hints: &["account", "acct", "card", "loan", "contract", "customer", "id"],
        suits: |column| !column.holds_dates,
    },
    Role {
        name: "opened",
        headers: &["opened", "opendate", "dateopened", "openedon"],
        hints: &["open", "originat"],
        suits: |column| column.holds_dates,
    },
    Role {
        name: "as_of",
        headers: &["asof", "month", "date", "cycle", "period", "statementdate"],
        hints: &["month", "date", "cycle", "period", "statement", ""],
        suits: |column| column.holds_dates,
    },
    Role { name: "year", headers: &["year"], hints: &[], suits: Profile::is_numeric },
    Role {
        name: "month",
        headers: &["month", "mob", "monthsonbook", "monthsbalance"],
        hints: &["onbook", "period", "cycle"],
        suits: Profile::is_numeric,
    },
    Role {
        name: "days_past_due",
        headers: &["dayspastdue", "dpd", "skdpd"],
        hints: &["pastdue", "dpd", "dayslate", "overduedays"],
        suits: Profile::is_numeric,
    },
    Role {
        name: "state",
        headers: &["state", "status"],
        hints: &["status", "bucket", "delinq", "arrears", "stage"],
        suits: Profile::has_few_values,
    },
    Role {
        name: "minimum_due",
        headers: &["minimumdue", "mindue", "minimumpayment", "minpayment"],
        hints: &["minimum", "minpay", "mindue", "instmin"],
        suits: Profile::is_numeric,
    },
    Role {
        name: "limit",
        headers: &["limit", "creditlimit"],
        hints: &["limit", "creditline"],
        suits: Profile::is_numeric,
    },
    Role {
        name: "balance",
        headers: &["balance"],
        hints: &["balance", "bal", "bill", "outstanding"],
        suits: Profile::is_numeric,
    },
    Role {
        name: "payment",
        headers: &["payment", "payments", "paid"],
        hints: &["payment", "payamt", "paid", "pmt"],
        suits: Profile::is_numeric,
    },
];
/// So many headers that differ only in a number are taken for one column's months.
const FEWEST_MONTHS: usize = 3;

#[derive(Default)]
pub struct Roles {
    /// From a spec's name to the header.
    pub columns: BTreeMap<String, String>,
    /// From a spec's name to its headers, the highest number first.
    pub wide: BTreeMap<String, Vec<String>>,
    pub questions: Vec<String>,
}

fn squeezed(header: &str) -> String {
    fold(header).replace('_', "")
}

pub fn is_known_header(folded: &str) -> bool {
    ROLES.iter().any(|role| role.headers.contains(&squeezed(folded).as_str()))
}

/// A column, or the numbered columns that hold its months.
struct Candidate<'a> {
    key: String,
    columns: Vec<&'a Profile>,
}

fn candidates(columns: &[Profile]) -> Vec<Candidate<'_>> {
    let stem = |column: &Profile| squeezed(&column.header).trim_end_matches(|c: char| c.is_ascii_digit()).to_owned();
    let number = |column: &Profile| squeezed(&column.header)[stem(column).len()..].parse::<u32>().ok();
    let mut candidates: Vec<Candidate> = Vec::new();
    for column in columns {
        let mut family: Vec<&Profile> =
            columns.iter().filter(|other| stem(other) == stem(column) && number(other).is_some()).collect();
        family.sort_by_key(|member| std::cmp::Reverse(number(member)));
        if number(column).is_none() || family.len() < FEWEST_MONTHS {
            candidates.push(Candidate { key: squeezed(&column.header), columns: vec![column] });
        } else if family[0].header == column.header {
            candidates.push(Candidate { key: stem(column), columns: family });
        }
    }
    candidates
}

impl Roles {
    pub fn guess(columns: &[Profile], applications: &[Profile]) -> Self {
        let mut roles = Self::default();
        let mut free = candidates(columns);
        // A monthly amount is likelier in numbered columns than beside them.
        free.sort_by_key(|candidate| candidate.columns.len() == 1);
        // An `id` that never repeats only numbers the rows, if a column that names an account does repeat.
        let names_account = |own: &Candidate| {
            let is_named = ["account", "acct", "card", "loan", "contract"].iter().any(|word| own.key.starts_with(word));
            is_named
                && (own.key.len() < 8
                    || ["id", "no", "number", "ref", "key"].iter().any(|word| own.key.ends_with(word)))
                && own.columns[0].repeats()
        };
        if free.iter().all(|own| own.columns.len() == 1) && free.iter().any(names_account) {
            free.retain(|own| own.key != "id" || own.columns[0].repeats());
        }
        for role in &ROLES {
            let suits = |candidate: &Candidate| candidate.columns.iter().all(|column| (role.suits)(column));
            let find = |matches: &dyn Fn(&str) -> bool| {
                free.iter().position(|candidate| suits(candidate) && matches(&candidate.key))
            };
            let sure = role.headers.iter().find_map(|header| find(&|key| key == *header));
            let hinted_by = |hint: &&str| find(&|key| key.contains(hint));
            let hinted = || role.hints.iter().filter_map(hinted_by).min_by_key(|&found| free[found].columns.len() == 1);
            // Numbered columns of a few codes each can only be the states.
            let coded = || {
                free.iter()
                    .position(|candidate| role.name == "state" && candidate.columns.len() > 1 && suits(candidate))
            };
            let Some(found) = sure.or_else(hinted).or_else(coded) else { continue };
            let mut headers: Vec<String> =
                free.remove(found).columns.iter().map(|column| column.header.clone()).collect();
            if sure.is_none() {
                roles.questions.push(format!(
                    "is {:?} the column for `{}`? Only its name or its values suggest so.",
                    headers[0], role.name
                ));
            }
            if headers.len() > 1 {
                roles.wide.insert(role.name.into(), headers);
            } else {
                roles.columns.insert(role.name.into(), headers.remove(0));
            }
        }
        let opening =
            applications.iter().find(|column| column.holds_dates && squeezed(&column.header).contains("open"));
        roles
            .columns
            .extend(opening.filter(|_| !roles.has("opened")).map(|column| ("opened".into(), column.header.clone())));
        roles.settle_months();
        if !roles.has("id") {
            roles.questions.push("which column names the account? Give it as `id` under [columns].".into());
        }
        roles
    }

    fn settle_months(&mut self) {
        if !self.wide.is_empty() {
            self.columns.retain(|name, _| !["month", "year"].contains(&name.as_str()));
            self.questions.push(
                "is each list under [wide] oldest month first? The highest number is taken as the oldest.".into(),
            );
        } else if !self.has("month") {
            match self.columns.remove("as_of") {
                Some(header) => drop(self.columns.insert("month".into(), header)),
                None => self.questions.push("which column gives the month? Give it as `month` under [columns].".into()),
            }
        } else if self.has("as_of") {
            self.columns.remove("year");
        }
    }

    pub fn has(&self, name: &str) -> bool {
        self.columns.contains_key(name) || self.wide.contains_key(name)
    }

    pub fn of(&self, header: &str) -> Option<&str> {
        let single = self.columns.iter().find(|(_, own)| *own == header).map(|(name, _)| name);
        single
            .or_else(|| self.wide.iter().find(|(_, own)| own.iter().any(|own| own == header)).map(|(name, _)| name))
            .map(String::as_str)
    }
}
