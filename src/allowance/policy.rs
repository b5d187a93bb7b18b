//! A lender's rules for stages and overlays, as they are written.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::calendar::YearMonth;
use crate::error::{Code, Error, Place, Result, quoted};
use crate::model::Model;
use crate::names::is_missing;

const MOST_RULES: usize = 100;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Policy {
    /// An account is in stage 2 if its lifetime PD is at least so many times its reference,
    pub pd_multiple: f64,
    /// and at least this much above it,
    pub pd_floor: f64,
    /// unless its 12-month PD is below this.
    pub low_risk_pd: f64,
    /// States that are stage 2 whatever the PD. The default is those of the `delay` score after its first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backstop: Option<Vec<String>>,
    /// Month-ends for which an account stays in stage 2 after its last cause has gone.
    pub probation_months: u32,
    pub lifetime_months: u32,
    /// A column with the PD that was expected at opening for the lifetime from now. Where it is empty, the statements give it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reference_column: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub force: Vec<Force>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub overlay: Vec<Overlay>,
}

/// A column that puts an account in a stage, or a worse one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Force {
    pub column: String,
    /// The default is any but an empty cell, 0, false, no or N.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<String>,
    /// 2 or 3.
    pub stage: u8,
}

/// A judgement that is added to the modelled loss.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Overlay {
    /// With `values`, the segment. With neither, the whole book.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub column: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub values: Vec<String>,
    /// A share of the modelled loss: 0.1 adds a tenth.
    pub uplift: f64,
    pub reason: String,
    /// The last month in which it applies, like 2027-06.
    pub expires: String,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            pd_multiple: 2.0,
            pd_floor: 0.01,
            low_risk_pd: 0.0,
            backstop: None,
            probation_months: 0,
            lifetime_months: 60,
            reference_column: None,
            force: vec![],
            overlay: vec![],
        }
    }
}

fn require(holds: bool, cure: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(Error::invalid(Code::InvalidPolicy, cure)) }
}

impl Policy {
    /// For a flag, which names a file.
    pub fn read(path: &str) -> Result<Self> {
        let invalid = |cause: toml::de::Error| Error::invalid(Code::InvalidPolicy, cause.to_string().trim_end());
        toml::from_str(&crate::table::read_text(path.as_ref())?).map_err(invalid)
    }

    pub fn to_toml(&self) -> String {
        toml::to_string(self).unwrap_or_default()
    }

    /// Checked, with the backstop in the model's spelling.
    pub fn settled(&self, model: &Model) -> Result<Self> {
        let is_share = |value: f64| (0.0..=1.0).contains(&value);
        require((1.0..=1000.0).contains(&self.pd_multiple), "pd_multiple is from 1 to 1000, like 2.5")?;
        require(
            is_share(self.pd_floor) && is_share(self.low_risk_pd),
            "pd_floor and low_risk_pd are from 0 to 1; write 1% as 0.01",
        )?;
        require((12..=600).contains(&self.lifetime_months), "lifetime_months is from 12 to 600")?;
        require(self.probation_months <= 600, "probation_months is at most 600")?;
        require(self.force.len() + self.overlay.len() <= MOST_RULES, "give at most 100 of `force` and `overlay`")?;
        require(self.force.iter().all(|force| [2, 3].contains(&force.stage)), "under `force`, the stage is 2 or 3")?;
        self.overlay.iter().enumerate().try_for_each(|(index, overlay)| overlay.check().at(index).at("overlay"))?;
        let rules = model.rules().or_else(|_| model.pd_part().rules())?;
        let known = if rules.states.is_empty() { &rules.seen.states } else { &rules.states };
        let spelt = |state: &String| {
            let own = model.spelling("state", state);
            let detail = || format!("{} is not a state; {}", quoted(state), crate::error::choices(state, known));
            let is_known = known.is_empty() || known.iter().any(|name| name == own);
            is_known.then(|| own.to_owned()).ok_or_else(|| Error::invalid(Code::UnknownState, detail()).at("backstop"))
        };
        let usual = rules.scores.get("delay").into_iter().flatten().skip(1).cloned().collect();
        let backstop = self.backstop.as_ref().map_or(Ok(usual), |states| states.iter().map(spelt).collect())?;
        Ok(Self { backstop: Some(backstop), ..self.clone() })
    }

    pub fn backstop(&self) -> &[String] {
        self.backstop.as_deref().unwrap_or_default()
    }

    /// Those of the accounts that it reads.
    pub fn columns(&self) -> impl Iterator<Item = &String> {
        let forcing = self.force.iter().map(|force| &force.column);
        self.reference_column.iter().chain(forcing).chain(self.overlay.iter().flat_map(|overlay| &overlay.column))
    }
}

fn is_among(values: &[impl AsRef<str>], cell: &str) -> bool {
    let is_alike = |value: &str| {
        let (value, cell) = (value.trim(), cell.trim());
        value.to_lowercase() == cell.to_lowercase() || value.parse::<f64>().is_ok_and(|own| cell.parse() == Ok(own))
    };
    values.iter().any(|value| is_alike(value.as_ref()))
}

impl Force {
    pub fn holds(&self, cell: &str) -> bool {
        match &self.values[..] {
            [] => !is_missing(cell) && !is_among(&["0", "false", "f", "no", "n"], cell),
            values => is_among(values, cell),
        }
    }
}

impl Overlay {
    fn check(&self) -> Result<()> {
        require(
            self.column.is_some() != self.values.is_empty(),
            "give an overlay both `column` and `values`, or neither",
        )?;
        require((-1.0..=10.0).contains(&self.uplift), "an overlay's uplift is from -1 to 10; write 15% as 0.15")?;
        require(!self.reason.trim().is_empty(), "give the overlay its reason")?;
        require(YearMonth::parse(&self.expires).is_some(), "write an overlay's `expires` as a month, like \"2027-06\"")
    }

    pub fn has_expired(&self, month: YearMonth) -> bool {
        YearMonth::parse(&self.expires).is_none_or(|last| month > last)
    }

    pub fn covers<'a>(&self, cell: impl Fn(&str) -> &'a str) -> bool {
        self.column.as_ref().is_none_or(|column| is_among(&self.values, cell(column)))
    }
}
