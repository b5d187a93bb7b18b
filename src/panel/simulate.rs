//! A simulated card portfolio. Every number here is invented.
//!
//! Each month an account's next state is drawn from a multinomial logit on its application data, its utilisation
//! three months before, the rise in unemployment and a hidden regime. Its payment is then made to fit that state
//! under a minimum payment of 2.5% or 5.

use std::fmt::Write;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::calendar::YearMonth;
use crate::error::Result;
use crate::history::minimum_payment;
use crate::parallel;

pub const FILES: [&str; 5] = ["panel.csv", "applications.csv", "accounts.csv", "economy.csv", "recoveries.csv"];

const STATES: [&str; 6] = ["paid", "revolving", "one_month", "two_months", "closed", "default"];
const PAID: usize = 0;
const REVOLVING: usize = 1;
const ONE_MONTH: usize = 2;
const TWO_MONTHS: usize = 3;
const CLOSED: usize = 4;
const DEFAULT: usize = 5;

/// For each state that moves: (next state, log-odds against staying, loading on risk).
const MOVES: [[(usize, f64, f64); 3]; 4] = [
    [(REVOLVING, -2.2, 0.5), (ONE_MONTH, -4.6, 0.9), (CLOSED, -5.0, -0.2)],
    [(PAID, -2.1, -0.6), (ONE_MONTH, -3.6, 0.8), (CLOSED, -5.8, -0.3)],
    [(PAID, -0.9, -0.5), (REVOLVING, 0.5, -0.3), (TWO_MONTHS, -0.6, 0.4)],
    [(PAID, -1.8, -0.4), (ONE_MONTH, -0.3, -0.3), (DEFAULT, -0.2, 0.35)],
];
/// (name, share, effect on risk).
const EMPLOYMENT: [(&str, f64, f64); 4] =
    [("employed", 0.62, 0.0), ("self employed", 0.16, 0.3), ("retired", 0.12, -0.3), ("student", 0.1, 0.5)];
const HOUSING: [(&str, f64, f64); 3] = [("mortgage", 0.45, 0.0), ("renting", 0.35, 0.25), ("owner", 0.2, -0.2)];
/// Months of economy before the first account opens, for lags and differences.
const LEAD_IN: usize = 24;
/// Months of history in `accounts.csv`, enough for a lag of 6.
const HISTORY: usize = 5;
const WORKOUT_MONTHS: u32 = 36;

#[derive(Clone, Copy, Debug)]
pub struct Portfolio {
    pub accounts: u32,
    /// Calendar months from the first opening to the end of the data.
    pub months: usize,
    pub start: YearMonth,
    pub seed: u64,
}

struct Economy {
    unemployment: f64,
    bank_rate: f64,
    is_bad: bool,
}

#[derive(Clone, Copy)]
struct Month {
    state: usize,
    limit: f64,
    balance: f64,
}

impl Month {
    fn utilisation(self) -> f64 {
        rounded(self.balance / self.limit, 1e4)
    }
}

fn rounded(value: f64, per_unit: f64) -> f64 {
    (value * per_unit).round() / per_unit
}

fn normal(random: &mut ChaCha8Rng) -> f64 {
    random.sample(StandardNormal)
}

/// The position drawn, or the number of weights if the draw falls beyond them.
fn draw(random: &mut ChaCha8Rng, total: f64, weights: impl IntoIterator<Item = f64>) -> usize {
    let mut left = random.random::<f64>() * total;
    weights
        .into_iter()
        .take_while(|weight| {
            left -= weight;
            left >= 0.0
        })
        .count()
}

impl Portfolio {
    /// Hands over text for each of [`FILES`], piece by piece. Returns the number of account-months.
    pub fn write(&self, mut write: impl FnMut(&[String; 5]) -> Result<()>) -> Result<usize> {
        let economy = self.economy();
        let mut rows = 0;
        let history: String = ["utilisation", "balance", "limit"]
            .iter()
            .flat_map(|name| (1..=HISTORY).rev().map(move |lag| format!(",{name}@-{lag}")))
            .collect();
        let economy_rows = (-(LEAD_IN as i32)..).zip(&economy).map(|(offset, month)| {
            format!(
                "{},{},{},{}\n",
                YearMonth(self.start.0 + offset),
                month.unemployment,
                month.bank_rate,
                if month.is_bad { "bad" } else { "good" }
            )
        });
        write(&[
            "id,month,as_of,state,days_past_due,limit,balance,payment,spend,cash,utilisation\n".into(),
            "id,opened,age,income,employment,housing,cards\n".into(),
            format!(
                "id,state,month,as_of,age,income,employment,housing,cards,since_overstretched,times_overstretched,utilisation,balance,limit{history}\n"
            ),
            format!("date,unemployment,bank_rate,regime\n{}", economy_rows.collect::<String>()),
            "id,as_of,recovery,cost\n".into(),
        ])?;
        let mut firsts = (1..=self.accounts).step_by(500);
        let work = |first: u32| {
            let mut texts = <[String; 5]>::default();
            let accounts = first..=self.accounts.min(first.saturating_add(499));
            accounts
                .map(|id| self.account(id, &economy, &mut texts).map_err(crate::error::Error::internal))
                .sum::<Result<usize>>()
                .map(|rows| (texts, rows))
        };
        parallel::in_order(|| Ok(firsts.next()), work, |(texts, more)| write(&texts).map(|()| rows += more))?;
        Ok(rows)
    }

    /// Each account has its own stream, so a larger portfolio begins with the same accounts.
    fn stream(&self, number: u32) -> ChaCha8Rng {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream(number.into());
        random
    }

    fn economy(&self) -> Vec<Economy> {
        let mut random = self.stream(0);
        let mut is_bad = false;
        let mut unemployment = 5.0;
        let mut bank_rate = 3.0;
        let month = |_| {
            is_bad ^= random.random_bool(if is_bad { 0.1 } else { 0.06 });
            unemployment += 0.07 * (if is_bad { 8.5 } else { 4.5 } - unemployment) + 0.1 * normal(&mut random);
            bank_rate =
                (bank_rate + 0.05 * (6.0 - 0.6 * unemployment - bank_rate) + 0.12 * normal(&mut random)).max(0.1);
            Economy { unemployment: rounded(unemployment, 10.0), bank_rate: rounded(bank_rate, 4.0), is_bad }
        };
        (0..LEAD_IN + self.months + 1).map(month).collect()
    }

    fn account(
        &self,
        id: u32,
        economy: &[Economy],
        [panel, applications, accounts, _, recoveries]: &mut [String; 5],
    ) -> Result<usize, std::fmt::Error> {
        let random = &mut self.stream(id);
        let opened = random.random_range(0..(2 * self.months).div_ceil(3));
        let age = random.random_range(18..=70);
        let cards = random.random_range(0..=4);
        let income = rounded(28_000.0 * (0.55 * normal(random)).exp(), 0.01).round().max(1000.0);
        let employment = EMPLOYMENT[draw(random, 1.0, EMPLOYMENT.map(|level| level.1)) % EMPLOYMENT.len()];
        let housing = HOUSING[draw(random, 1.0, HOUSING.map(|level| level.1)) % HOUSING.len()];
        let application = format!("{age},{income},{},{},{cards}", employment.0, housing.0);
        writeln!(applications, "{id},{},{application}", YearMonth(self.start.0 + opened as i32))?;

        let own_risk = -0.015 * f64::from(age - 40) - 0.5 * (income / 28_000.0).ln()
            + employment.2
            + housing.2
            + 0.05 * f64::from(cards - 2);
        let appetite = 0.13 * (0.6 * normal(random)).exp();
        let first_limit = (income * 0.0012 * (0.3 * normal(random)).exp()).round().max(5.0) * 100.0;
        let mut months = Vec::<Month>::new();
        let mut earlier_minimum = 0.0;
        let mut last_over = 0;
        let mut times_over = 0;
        for (month, calendar) in (1..).zip(opened + 1..=self.months) {
            let last = months.last().copied().unwrap_or(Month { state: PAID, limit: first_limit, balance: 0.0 });
            let now = LEAD_IN + calendar;
            let utilisation = months.len().checked_sub(3).map_or(0.3, |earlier| months[earlier].utilisation());
            let risk = own_risk
                + 1.4 * (utilisation - 0.4)
                + 0.15 * (economy[now - 3].unemployment - economy[now - 15].unemployment)
                + if economy[now].is_bad { 0.4 } else { 0.0 }
                + 0.5 * (-f64::from(month) / 12.0).exp();
            let odds = MOVES[last.state].map(|(_, base, loading)| (base + loading * risk).exp());
            let drawn = MOVES[last.state].get(draw(random, 1.0 + odds.iter().sum::<f64>(), odds));
            let state = drawn.filter(|_| month > 1).map_or(last.state, |chosen| chosen.0);

            let minimum = minimum_payment(last.balance, 0.025, 5.0, true);
            let payment = match (last.state, state) {
                (_, PAID | CLOSED) => last.balance,
                (ONE_MONTH, REVOLVING) | (TWO_MONTHS, ONE_MONTH) => minimum + earlier_minimum + 1.0,
                (_, REVOLVING) => minimum + 1.0 + 0.25 * last.balance * random.random::<f64>(),
                _ if state == last.state => minimum + 0.5,
                _ => 0.0,
            };
            let limit = if month % 12 == 0 && state <= REVOLVING && random.random_bool(0.3) {
                (last.limit * 0.012).round() * 100.0
            } else {
                last.limit
            };
            let carried = (last.balance - rounded(payment, 100.0)) * 1.016;
            let spend = rounded(
                (limit * appetite * (0.5 * normal(random)).exp())
                    .min(0.75 * (1.03 * limit - carried))
                    .max(60.0 - carried)
                    .max(0.0),
                100.0,
            );
            let cash = if random.random_bool(0.08) { rounded(0.02 * limit, 0.1).round() } else { 0.0 };
            let (spend, cash) = if state == CLOSED { (0.0, 0.0) } else { (spend, cash) };
            let this = Month { state, limit, balance: rounded(carried + spend + cash, 100.0) };
            if this.balance >= limit {
                (last_over, times_over) = (month, times_over + 1);
            }
            let as_of = YearMonth(self.start.0 + calendar as i32);
            let days = [0, 0, 30, 60, 0, 90][state];
            let name = STATES[state];
            let balance = this.balance;
            let payment = rounded(payment, 100.0);
            writeln!(
                panel,
                "{id},{month},{as_of},{name},{days},{limit},{balance},{payment},{spend},{cash},{}",
                this.utilisation()
            )?;
            months.push(this);
            earlier_minimum = minimum;
            if state == DEFAULT {
                self.write_workout(id, calendar, balance, housing.2, random, recoveries)?;
            }
            if state >= CLOSED {
                break;
            }
            if calendar == self.months && months.len() > HISTORY {
                let since = month - last_over;
                write!(
                    accounts,
                    "{id},{name},{month},{as_of},{application},{since},{times_over},{},{balance},{limit}",
                    this.utilisation()
                )?;
                let past = &months[months.len() - 1 - HISTORY..months.len() - 1];
                let fields: [fn(Month) -> f64; 3] = [Month::utilisation, |month| month.balance, |month| month.limit];
                fields
                    .iter()
                    .flat_map(|field| past.iter().map(|month| field(*month)))
                    .try_for_each(|value| write!(accounts, ",{value}"))?;
                accounts.push('\n');
            }
        }
        Ok(months.len())
    }

    /// Instalments grow rarer with time and with `risk`. Each is up to half of what is owed, and the collector takes a tenth.
    fn write_workout(
        &self,
        id: u32,
        default_month: usize,
        mut owed: f64,
        risk: f64,
        random: &mut ChaCha8Rng,
        text: &mut String,
    ) -> std::fmt::Result {
        for (since, month) in (1..=WORKOUT_MONTHS).zip(default_month + 1..=self.months) {
            if random.random_bool(0.2 * (-2.0 * risk - f64::from(since) / 12.0).exp()) {
                let paid = rounded(0.5 * owed * random.random::<f64>(), 100.0);
                owed -= paid;
                writeln!(
                    text,
                    "{id},{},{paid},{}",
                    YearMonth(self.start.0 + month as i32),
                    rounded(0.1 * paid, 100.0)
                )?;
            }
        }
        Ok(())
    }
}
