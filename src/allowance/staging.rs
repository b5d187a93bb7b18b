//! An account's stage, and the reason for it.

use super::policy::Policy;

/// What the rules look at, apart from the PDs now.
#[derive(Clone, Copy, Default)]
pub struct Facts<'a> {
    pub is_in_default: bool,
    pub is_closed: bool,
    pub is_in_backstop: bool,
    /// The worst stage that a column forces, and that column.
    pub forced: Option<(u8, &'a str)>,
    pub pd_reference: Option<f64>,
    /// Since it last had a cause to be in stage 2 or 3, before now.
    pub months_clear: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reason<'a> {
    Default,
    Closed,
    Forced(u8, &'a str),
    Backstop,
    PdRise,
    Probation,
    LowRisk,
    NoReference,
    NoRise,
}

impl<'a> Facts<'a> {
    /// The first rule that holds. `multiple` stands in for the policy's.
    pub fn reason(&self, policy: &Policy, multiple: f64, [pd_12, pd_lifetime]: [f64; 2]) -> Reason<'a> {
        let is_above = |reference: f64| {
            pd_lifetime > reference && pd_lifetime >= multiple * reference && pd_lifetime - reference >= policy.pd_floor
        };
        let has_risen = self.pd_reference.is_some_and(is_above);
        match self.forced {
            _ if self.is_in_default => Reason::Default,
            _ if self.is_closed => Reason::Closed,
            Some((stage, column)) => Reason::Forced(stage, column),
            _ if self.is_in_backstop => Reason::Backstop,
            _ if has_risen && pd_12 >= policy.low_risk_pd => Reason::PdRise,
            _ if self.months_clear.is_some_and(|months| months <= policy.probation_months) => Reason::Probation,
            _ if has_risen => Reason::LowRisk,
            _ if self.pd_reference.is_none() => Reason::NoReference,
            _ => Reason::NoRise,
        }
    }
}

impl Reason<'_> {
    pub fn stage(self) -> u8 {
        match self {
            Self::Default => 3,
            Self::Forced(stage, _) => stage,
            Self::Backstop | Self::PdRise | Self::Probation => 2,
            Self::Closed | Self::LowRisk | Self::NoReference | Self::NoRise => 1,
        }
    }

    pub fn name(self) -> String {
        match self {
            Self::Forced(_, column) => return format!("forced: {column}"),
            Self::Default => "default",
            Self::Closed => "closed",
            Self::Backstop => "backstop",
            Self::PdRise => "pd_rise",
            Self::Probation => "probation",
            Self::LowRisk => "low_risk",
            Self::NoReference => "no_reference",
            Self::NoRise => "no_rise",
        }
        .into()
    }
}
