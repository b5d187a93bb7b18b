//! The landmark kinds on a book whose truth is known.

use std::fmt::Write;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::{files_of, fit};
use crate::fit::AnySpec;
use crate::score::tests::{ask, at, version_of};
use crate::testing::assert_close;

/// The monthly chance of default when calm and when stressed, of closing, and of falling into and out of stress.
const DEFAULT: [f64; 2] = [0.004, 0.08];
const CLOSURE: f64 = 0.01;
const SWITCH: [f64; 2] = [0.03, 0.25];
const SUITE: &str = "kind = 'suite'\nlgd = 'lgd'\nannual_discount_rate = 0\npairs = 60000\nsteps = 24
scores = { default = ['default'], attrition = ['closed'] }
pd = { kind = 'landmark', terms = ['stress'] }\nead = { kind = 'landmark_exposure' }";

/// Every account owes 300 of 1,000 until it defaults, with 900.
fn book(accounts: u32) -> String {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    let mut panel = "id,month,state,stress,limit,balance\n".to_owned();
    for id in 0..accounts {
        let mut stress = usize::from(random.random_bool(0.2));
        let mut state = "open";
        for month in 1..=36 {
            writeln!(panel, "{id},{month},{state},{stress},1000,{}", if state == "default" { 900 } else { 300 })
                .unwrap();
            if state != "open" {
                break;
            }
            let draw: f64 = random.random();
            state = if draw < DEFAULT[stress] {
                "default"
            } else if draw > 1.0 - CLOSURE {
                "closed"
            } else {
                "open"
            };
            stress ^= usize::from(random.random_bool(SWITCH[stress]));
        }
    }
    panel
}

fn true_pd(stress: usize, months: u32) -> f64 {
    let mut open = [0, 1].map(|own| f64::from(own == stress));
    let mut pd = 0.0;
    for _ in 0..months {
        pd += open[0] * DEFAULT[0] + open[1] * DEFAULT[1];
        let staying = [0, 1].map(|own| open[own] * (1.0 - DEFAULT[own] - CLOSURE));
        open = [0, 1].map(|own| staying[own] * (1.0 - SWITCH[own]) + staying[1 - own] * SWITCH[1 - own]);
    }
    pd
}

fn fitted_suite(accounts: u32) -> Value {
    AnySpec::parse(SUITE).unwrap().fit(&files_of(&book(accounts)).0, &|_| {}).unwrap().1
}

fn request(stress: usize, last_state: &str) -> Value {
    let row = |month| {
        let state = if month == 6 { last_state } else { "open" };
        json!({"month": month, "state": state, "stress": if month > 4 { stress } else { 0 }, "limit": 1000, "balance": 300})
    };
    json!({"horizons": [1, 6, 24], "include": ["matrix", "reasons"], "account": {"inputs": {"lgd": 0.5}, "history": (1..=6).map(row).collect::<Vec<_>>()}})
}

#[test]
fn a_passing_stress_fades_and_the_loss_is_of_the_balance_at_default() {
    let suite = version_of(&fitted_suite(30_000));
    for stress in 0..2 {
        let answer = ask(&suite, &request(stress, "open")).unwrap();
        // Held at today's value, stress would give 79% at 24 months, where the truth is 37%.
        for (horizon, months) in [1, 6, 24].into_iter().enumerate() {
            assert_close(at(&answer, &format!("{horizon}/pd")), true_pd(stress, months), 0.15);
        }
        assert_close(at(&answer, "2/ecl"), true_pd(stress, 24) * 900.0 * 0.5, 0.07);
        assert_close(at(&answer, "0/ead"), 900.0, 1e-3);
    }
    let closed = ask(&suite, &request(0, "closed")).unwrap();
    assert_eq!([at(&closed, "2/ead"), at(&closed, "2/ecl")], [0.0, 0.0]);
    assert_eq!(at(&ask(&suite, &request(0, "default")).unwrap(), "2/ecl"), 150.0);
}

#[test]
fn states_alone_are_enough_and_a_move_seen_once_is_kept() {
    let panel = book(3000) + "rare,1,open,0,1000,300\nrare,2,dormant,0,1000,300\nrare,3,open,0,1000,300\n";
    let (_, artefact) = fit("kind = 'landmark'\nabsorbing = ['closed']\npairs = 60000", &panel).unwrap();
    let request = json!({"horizons": [1, 24], "account": {"history": [{"month": 1, "state": "open"}]}});
    let answer = ask(&version_of(&artefact), &request).unwrap();
    assert_close(at(&answer, "1/pd"), 0.8 * true_pd(0, 24) + 0.2 * true_pd(1, 24), 0.1);
    assert!((1e-7..1e-3).contains(&at(&answer, "0/distribution/dormant")));
}
