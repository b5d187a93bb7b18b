use super::*;

/// Accounts open in each of 48 months and are seen for up to 12. `logit` takes the calendar month, the age and x.
fn rolling_book(random: &mut ChaCha8Rng, logit: impl Fn(usize, u32, f64) -> f64) -> String {
    let mut panel = "id,month,as_of,state,x\n".to_owned();
    for id in 0..1440 {
        let x = random.random_range(-1.0..1.0);
        for (age, month) in (1..=12).zip(id % 48..48) {
            let defaults = age > 1 && random.random_bool(1.0 / (1.0 + (-logit(month, age, x)).exp()));
            writeln!(
                panel,
                "{id},{age},{}-{:02},{},{x}",
                2019 + month / 12,
                month % 12 + 1,
                if defaults { "default" } else { "open" }
            )
            .unwrap();
            if defaults {
                break;
            }
        }
    }
    panel
}

fn by_period(spec: &str, panel: &str) -> Comparison {
    let spec = Spec::parse(spec).unwrap();
    let split = Split { at: "2021-01".parse().unwrap(), by_cohort: false, horizon: Some(3.0) };
    compare(&spec, &fit::load(&spec, &files_of(panel).0, &|_| {}).unwrap(), split, &|_| {}).unwrap()
}

#[test]
fn a_shock_that_a_months_accounts_share_is_no_change() {
    let mut random = ChaCha8Rng::seed_from_u64(21);
    let spec = "kind = 'survival'\nterms = ['x']";
    let mut test = |change: f64| {
        let shocks: Vec<f64> = (0..48).map(|_| random.random_range(-1.0..1.0)).collect();
        by_period(
            spec,
            &rolling_book(&mut random, |month, _, x| {
                -3.0 + shocks[month] + x * if month < 24 { 0.5 } else { 0.5 + change }
            }),
        )
        .chow
    };
    let tests: Vec<_> = (0..100).map(|_| test(0.0)).collect();
    let plain = tests.iter().filter(|chow| crate::numeric::statistics::chi_square_p(chow.statistic, 2) < 0.05).count();
    let clustered = tests.iter().filter(|chow| chow.p < 0.05).count();
    println!("of 100: {plain} plain, {clustered} clustered");
    // 5, and at most two standard errors more.
    assert!(plain > 15 && clustered <= 9);
    assert!(test(2.0).p < 0.01);
}

#[test]
fn groups_are_compared_at_like_months_on_book() {
    let mut random = ChaCha8Rng::seed_from_u64(22);
    let book = rolling_book(&mut random, |_, age, _| -1.5 - 0.2 * f64::from(age));
    let shift = &by_period("kind = 'survival'\nterms = ['month']", &book).shifts[0];
    assert_near(shift.total, 0.0, 1e-12);
    assert!(shift.pd_by_age[0][0].1 > 2.0 * shift.pd_by_age[0][8].1);

    let rows: Vec<(f64, f64)> = (0..6000).map(|row| (f64::from(row % 6), f64::from(row % 6))).collect();
    let mut values: Vec<f64> = rows.iter().map(|(_, value)| *value).collect();
    values.sort_by(f64::total_cmp);
    let frozen = Distribution::of_sorted(&values, &[], 1000).with_ages(rows);
    let psi = |age| {
        let mut counts = vec![0; 6 * 7];
        counts[frozen.age_group(age) * 6 + frozen.bin(5.0)] = 500;
        Drift::new("age itself", &frozen, &counts).unwrap().psi
    };
    assert!(psi(Some(5.0)) == 0.0 && psi(None) > 1.0);
}
