//! What the unit tests share.

use proptest::test_runner::{Config, RngSeed};

/// Seeded and quick. `scripts/fuzz` sets the two variables to search further.
pub fn seeded(cases: u32) -> Config {
    let setting = |name| std::env::var(name).ok().and_then(|value| value.parse::<u32>().ok());
    let rng_seed = RngSeed::Fixed(setting("FUZZ_SEED").unwrap_or(2016).into());
    Config {
        cases: cases * setting("FUZZ_FACTOR").unwrap_or(1),
        rng_seed,
        failure_persistence: None,
        ..Config::default()
    }
}

#[track_caller]
pub fn assert_close(got: f64, want: f64, relative: f64) {
    assert!((got - want).abs() <= relative * want.abs(), "got {got}, want {want} within a relative {relative}");
}

#[track_caller]
pub fn assert_near(got: f64, want: f64, absolute: f64) {
    assert!((got - want).abs() <= absolute, "got {got}, want {want} within {absolute}");
}
