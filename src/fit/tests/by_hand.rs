//! Likelihoods small enough to work out on paper, and derivatives against differences.

use nalgebra::DVector;

use super::super::design::Design;
use super::super::intensity::Ties;
use super::super::logit::{Logit, Within};
use super::super::{intensity, load, markov};
use super::*;
use crate::numeric::newton::Likelihood;
use crate::panel::View;
use crate::terms::{Input, Inputs, Term};
use crate::testing::{assert_close, assert_near};

/// 1 of 4 defaults at x = 0, and 3 of 4 at x = 1.
fn eight_accounts() -> String {
    two_months(&[(0.0, "default", 1), (0.0, "open", 3), (1.0, "default", 3), (1.0, "open", 1)])
}

fn number(artefact: &Value, pointer: &str) -> f64 {
    artefact.pointer(pointer).and_then(Value::as_f64).unwrap()
}

/// Each group fits its own share exactly: 2 · (ln ¼ + 3 ln ¾).
fn saturated() -> f64 {
    2.0 * (0.25f64.ln() + 3.0 * 0.75f64.ln())
}

#[test]
fn a_logit_gives_the_odds_ratio_of_its_table() {
    for (spec, part) in [
        ("kind = 'survival'", ""),
        ("kind = 'logistic'\noutcomes = [{ score = 'default', horizon = 1 }]", "/outcomes/0"),
    ] {
        let model = fit(&format!("{spec}\nterms = ['x']"), &eight_accounts()).unwrap().1;
        assert_close(number(&model, &format!("{part}/intercept")), -3f64.ln(), 1e-5);
        assert_close(number(&model, &format!("{part}/coefficients/x")), 9f64.ln(), 1e-5);
        // The variance of a log odds ratio is the sum of the cells' reciprocals.
        assert_close(number(&model, &format!("{part}/standard_errors/x")), (8f64 / 3.0).sqrt(), 1e-5);
        assert_close(number(&model, "/fit/log_likelihood"), saturated(), 1e-10);
    }
}

#[test]
fn a_markov_rate_is_minus_the_log_of_the_share_that_stays() {
    let model = fit(&format!("kind = 'markov'\nterms = ['x']\n{TWO_STATES}"), &eight_accounts()).unwrap().1;
    let low = -0.75f64.ln();
    let high = -0.25f64.ln();
    assert_close(number(&model, "/transitions/0/baseline"), low, 1e-5);
    assert_close(number(&model, "/transitions/0/coefficients/x"), (high / low).ln(), 1e-5);
    // By the delta method, var(ln q) = p / (n · (1 − p) · q²).
    assert_close(
        number(&model, "/transitions/0/standard_errors/x"),
        (1.0 / (12.0 * low * low) + 3.0 / (4.0 * high * high)).sqrt(),
        1e-5,
    );
    assert_close(number(&model, "/fit/log_likelihood"), saturated(), 1e-10);
}

#[test]
fn cox_ties_give_breslows_and_efrons_likelihoods() {
    // With r = e^β, Breslow's is r³ / (4 + 4r)⁴, highest at r = 3. The baseline step is 4 / (4 + 4r).
    let model = fit(&format!("kind = 'intensity'\nterms = ['x']\n{TWO_STATES}"), &eight_accounts()).unwrap().1;
    assert_close(number(&model, "/transitions/0/coefficients/x"), 3f64.ln(), 1e-5);
    assert_close(number(&model, "/fit/log_likelihood"), (27.0 / 16f64.powi(4)).ln(), 1e-10);
    assert_close(number(&model, "/transitions/0/baseline/increments/0"), 0.25, 1e-5);
    assert_eq!(number(&model, "/transitions/0/baseline/first_month"), 2.0);
    // With no terms, Efron's four events face 8, 7, 6 and 5 accounts.
    let model = fit(&format!("kind = 'intensity'\nties = 'efron'\n{TWO_STATES}"), &eight_accounts()).unwrap().1;
    assert_close(number(&model, "/fit/log_likelihood"), -1680f64.ln(), 1e-14);
    assert_close(
        number(&model, "/transitions/0/baseline/increments/0"),
        1.0 / 8.0 + 1.0 / 7.0 + 1.0 / 6.0 + 1.0 / 5.0,
        1e-14,
    );
}

fn assert_derivatives(likelihood: &impl Likelihood, parameters: usize) {
    let at = DVector::from_fn(parameters, |index, _| 0.9 * (index as f64).cos() - 0.3);
    let point = likelihood.point(&at);
    assert_close(likelihood.quick_value(&at).unwrap_or(point.value), point.value, 1e-13);
    for index in 0..parameters {
        let [above, below] = [1e-5, -1e-5].map(|step| {
            likelihood
                .point(&DVector::from_fn(parameters, |other, _| at[other] + if other == index { step } else { 0.0 }))
        });
        assert_near(point.gradient[index], (above.value - below.value) / 2e-5, 1e-7 * point.gradient.amax());
        let curvature = (below.gradient - above.gradient) / 2e-5;
        assert_near((curvature - point.information.column(index)).amax(), 0.0, 1e-5 * point.information.amax());
    }
}

#[test]
fn analytic_derivatives_match_numeric_ones() {
    // The absorbing state comes first, and the gaps between observations run from one month to dozens.
    let spec = "kind = 'markov'\nterms = ['x']\nstates = ['default', 'a', 'b', 'c']\ntransitions = [['a', 'b'], ['b', 'a'], ['b', 'c'], ['c', 'a'], ['c', 'default']]";
    let row = |(id, step): (u32, u32)| {
        format!(
            "{id},{},{},{}\n",
            step * step * step,
            ["a", "b", "c", "a", "b", "c", "default"][((id * 5 + step * (id % 4)) % 7) as usize],
            f64::from(id + step).sin() + 2.0
        )
    };
    let spec = Spec::parse(spec).unwrap();
    let text = (0..160).map(|index| (index / 4, index % 4 + 1)).map(row).collect::<String>();
    let panel = load(&spec, &files_of(&format!("id,month,state,x\n{text}")).0, &|_| {}).unwrap();
    let view = View::new(&panel, Inputs::new(vec![Input::number("x")]).unwrap()).unwrap();
    let terms = ["x", "log(x)"].map(|text| Term::parse(text, &view.inputs).unwrap());
    let rows: Vec<u32> = panel.histories().flat_map(|rows| rows.start as u32..rows.end as u32 - 1).collect();

    let design =
        Design::new(&view, &terms, &rows, &|row| markov::group(panel.state[row], panel.state[row + 1])).unwrap();
    let columns = [vec![0, 1, 2], vec![0], vec![0, 2], vec![0, 1], vec![0, 1]];
    assert_derivatives(
        &markov::StepLikelihood {
            floors: &[],
            design: &design,
            order: spec.common.chain().unwrap().kernel_order(),
            columns: &columns,
        },
        10,
    );
    let design = Design::new(&view, &terms, &rows, &|row| {
        intensity::group(0, panel.month[row] as u32, panel.state[row + 1] == 1)
    })
    .unwrap();
    [Ties::Breslow, Ties::Efron].iter().for_each(|ties| assert_derivatives(&intensity::Cox::new(&design, *ties), 2));
    let logit = Logit {
        name: "",
        design: &design,
        response: &|row: usize| f64::from(panel.state[row + 1]) / 3.0,
        progress: &|_| {},
    };
    assert_derivatives(&Within(&logit, &[0, 1, 2]), 3);
}
