//! Tables 1 to 3 of Quirini & Vannucci (2013).

use super::*;
use crate::testing::assert_near;

fn distributions(artefact: &Value, months: usize) -> Value {
    answer(
        artefact,
        json!({"horizons": (0..=months).collect::<Vec<_>>(), "include": ["matrix"], "account": {"state": artefact["states"][0]}}),
    )
}

/// The paper rounds to 1 in 10,000, and prints the same 7902.5 once as 7902 and once as 7903.
fn assert_table(answer: &Value, table: &[&[u32]]) {
    for (month, row) in table.iter().enumerate() {
        for (state, printed) in row.iter().enumerate() {
            assert_near(10_000.0 * at(answer, &format!("{month}/matrix/0/{state}")), f64::from(*printed), 0.6);
        }
    }
}

#[test]
fn table_1_without_default() {
    let chance = |from: usize, to: usize| match (from, to) {
        (9, _) => f64::from(u8::from(to == 9)),
        (0, 0) => 0.95,
        _ if to == from => 0.91,
        _ if to == from + 1 => 0.05,
        _ if to + 1 == from => 0.04,
        _ => 0.0,
    };
    let matrix: Vec<Vec<f64>> = (0..10).map(|from| (0..10).map(|to| chance(from, to)).collect()).collect();
    let chain = json!({"format": 1, "kind": "regime", "states": (0..10).map(|behind| behind.to_string()).collect::<Vec<_>>(), "scores": {},
        "regimes": [{"name": "only", "matrix": matrix}], "switching": [[1]], "initial": [1]});
    #[rustfmt::skip]
    assert_table(&distributions(&chain, 9), &[
        &[10_000], &[9500, 500], &[9045, 930, 25], &[8630, 1300, 69, 1], &[8250, 1617, 128, 5, 0], &[7902, 1889, 198, 11, 0],
        &[7583, 2122, 275, 20, 1], &[7289, 2321, 357, 32, 2], &[7017, 2491, 442, 47, 3], &[6766, 2635, 529, 65, 5, 0],
    ]);
}

#[test]
fn table_2_with_default() {
    let chain = serde_json::from_str(include_str!("../../../models/quirini-vannucci-arrears.json")).unwrap();
    #[rustfmt::skip]
    assert_table(&distributions(&chain, 9), &[
        &[10_000], &[9500, 500], &[9045, 930, 25], &[8630, 1300, 69, 1], &[8250, 1617, 128, 5], &[7903, 1889, 197, 11],
        &[7583, 2122, 274, 21], &[7289, 2321, 355, 35], &[7017, 2491, 440, 52], &[6766, 2635, 525, 74],
    ]);
}

#[test]
fn table_3_under_the_papers_recursion() {
    // The bad regime, then the four states. Month 17 prints 2999 twice; its row's sum gives 769 for the second.
    #[rustfmt::skip]
    const TABLE: [[u32; 5]; 25] = [
        [8000, 10000, 0, 0, 0], [7700, 9640, 360, 0, 0], [7430, 9305, 682, 13, 0],
        [7187, 8993, 971, 36, 0], [6968, 8700, 1231, 67, 2], [6771, 8426, 1464, 106, 4],
        [6594, 8168, 1675, 150, 8], [6435, 7924, 1865, 198, 13], [6291, 7695, 2037, 249, 19],
        [6162, 7477, 2192, 303, 27], [6046, 7271, 2333, 360, 36], [5941, 7075, 2459, 417, 49],
        [5847, 6889, 2574, 476, 61], [5763, 6711, 2678, 535, 76], [5686, 6542, 2771, 594, 93],
        [5618, 6380, 2855, 653, 112], [5556, 6225, 2931, 711, 133], [5500, 6077, 2999, 769, 155],
        [5450, 5935, 3060, 826, 179], [5405, 5799, 3114, 883, 204], [5365, 5668, 3162, 938, 232],
        [5328, 5543, 3205, 992, 260], [5295, 5422, 3243, 1044, 291], [5266, 5306, 3276, 1096, 323],
        [5239, 5194, 3305, 1146, 355],
    ];
    let mut model = examples::regime();
    assert_near(at(&distributions(&model, 24), "24/pd"), 0.037_613, 5e-7);
    model["recursion"] = "marginal".into();
    let answer = distributions(&model, 24);
    for (month, row) in TABLE.iter().enumerate() {
        for (path, printed) in ["regimes/bad", "matrix/0/0", "matrix/0/1", "matrix/0/2", "pd"].iter().zip(row) {
            assert_near(10_000.0 * at(&answer, &format!("{month}/{path}")), f64::from(*printed), 1.15);
        }
    }
}
