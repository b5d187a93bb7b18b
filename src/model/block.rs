//! Eight accounts on their way through a model.

use crate::calendar::YearMonth;
use crate::codes::WarningCode;
use crate::error::Error;
use crate::numeric::{LANES, Lanes};
use crate::terms::{Frame, Inputs};

pub const IN_DEFAULT: usize = 1;
pub const CLOSED: usize = 2;

/// Something that a caller should know about a score. The number is the input's slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Warning {
    HeldConstant(usize),
    OutOfRange(usize),
    FarOutOfRange(usize),
    MisspeltInput(usize),
    DefaultUsed(usize),
    HistoryGap(usize),
    MissingValue(usize),
    ScenarioOverridden(usize),
    NoReason(usize),
    UnseenScenario(usize),
    ShockFaded(usize),
    StaleModel,
    AssumedMonth,
    PastTerm,
    Extrapolated,
    MonthsHeld,
    StepsHeld,
    BalanceUnknown,
    WorkoutAssumed,
    ExitsCapped,
    AfterEnding,
    AssumedOpening,
    PartialHistory,
    ShortHistory,
    SkippedMonth,
    EarlierStatement,
    NoRecentStatement,
    YoungAccount,
    UnknownState,
    ImplausibleMonth,
    MonthsDisagree,
    NegativePayments,
    UnusedInput,
}

impl Warning {
    /// Makes equal the warnings that a suite's two parts give about one input, unless they name different ranges.
    pub fn merged(mut self, inputs: &Inputs) -> Self {
        let names_range = matches!(self, Self::OutOfRange(_));
        if let Some(slot) = self.slot_mut() {
            let first = inputs.slots(&inputs[*slot].name)[0];
            if !names_range || inputs[first].range == inputs[*slot].range {
                *slot = first;
            }
        }
        self
    }

    /// The slot that it is about.
    pub fn slot(mut self) -> Option<usize> {
        self.slot_mut().copied()
    }

    fn slot_mut(&mut self) -> Option<&mut usize> {
        match self {
            Self::HeldConstant(slot)
            | Self::OutOfRange(slot)
            | Self::FarOutOfRange(slot)
            | Self::MisspeltInput(slot)
            | Self::DefaultUsed(slot)
            | Self::HistoryGap(slot)
            | Self::MissingValue(slot)
            | Self::ScenarioOverridden(slot)
            | Self::UnseenScenario(slot)
            | Self::ShockFaded(slot)
            | Self::NoReason(slot) => Some(slot),
            _ => None,
        }
    }

    pub fn code(self) -> WarningCode {
        match self {
            Self::HeldConstant(_) => WarningCode::HeldConstant,
            Self::OutOfRange(_) => WarningCode::OutOfRange,
            Self::DefaultUsed(_) => WarningCode::DefaultUsed,
            Self::ScenarioOverridden(_) => WarningCode::ScenarioOverridden,
            Self::ShortHistory => WarningCode::ShortHistory,
            Self::EarlierStatement | Self::NoRecentStatement => WarningCode::EarlierStatement,
            Self::HistoryGap(_) | Self::SkippedMonth => WarningCode::HistoryGap,
            Self::MissingValue(_) => WarningCode::MissingValue,
            Self::NoReason(_) => WarningCode::ReasonUnavailable,
            Self::FarOutOfRange(_) => WarningCode::FarOutOfRange,
            Self::MisspeltInput(_) => WarningCode::MisspeltInput,
            Self::UnknownState => WarningCode::UnknownState,
            Self::ImplausibleMonth | Self::MonthsDisagree => WarningCode::DoubtfulMonth,
            Self::NegativePayments => WarningCode::NegativePayments,
            Self::UnusedInput => WarningCode::UnusedInput,
            Self::AfterEnding => WarningCode::AfterEnding,
            Self::AssumedOpening => WarningCode::AssumedOpening,
            Self::PartialHistory => WarningCode::PartialHistory,
            Self::YoungAccount => WarningCode::YoungAccount,
            Self::WorkoutAssumed => WarningCode::WorkoutAssumed,
            Self::BalanceUnknown => WarningCode::BalanceUnknown,
            Self::Extrapolated | Self::MonthsHeld | Self::StepsHeld => WarningCode::Extrapolated,
            Self::UnseenScenario(_) => WarningCode::UnseenScenario,
            Self::ShockFaded(_) => WarningCode::ShockFaded,
            Self::StaleModel => WarningCode::StaleModel,
            Self::AssumedMonth => WarningCode::AssumedMonth,
            Self::PastTerm => WarningCode::PastTerm,
            Self::ExitsCapped => WarningCode::ExitsCapped,
        }
    }
}

#[derive(Debug)]
pub struct Block {
    /// The lanes in use.
    pub len: usize,
    pub frame: Frame,
    /// The state now. For a survival model, [`IN_DEFAULT`], [`CLOSED`] or else 0.
    pub state: [usize; LANES],
    /// The calendar month now.
    pub as_of: [Option<YearMonth>; LANES],
    /// For an account whose statements show a default.
    pub months_in_default: [Option<u32>; LANES],
    pub faults: [Option<Error>; LANES],
    pub warnings: [Vec<Warning>; LANES],
}

impl Block {
    pub fn new(frame: Frame) -> Self {
        Self {
            len: 0,
            frame,
            state: [0; LANES],
            as_of: [None; LANES],
            months_in_default: [None; LANES],
            faults: Default::default(),
            warnings: Default::default(),
        }
    }

    pub fn is_sound(&self, lane: usize) -> bool {
        lane < self.len && self.faults[lane].is_none()
    }

    pub fn warn(&mut self, lane: usize, warning: Warning) {
        if !self.warnings[lane].contains(&warning) {
            self.warnings[lane].push(warning);
        }
    }

    /// Gives a fault to each sound lane whose value is not `acceptable`, and sets every such value to 0 so that the
    /// other lanes can go on. A lane with a fault is never reported as a score.
    #[inline]
    pub fn require(&mut self, values: &mut Lanes, acceptable: impl Fn(f64) -> bool, fault: impl Fn(usize) -> Error) {
        if values.0.iter().fold(true, |all, value| all & acceptable(*value)) {
            return;
        }
        for lane in 0..LANES {
            if !acceptable(values[lane]) {
                if self.is_sound(lane) {
                    self.faults[lane] = Some(fault(lane));
                }
                values[lane] = 0.0;
            }
        }
    }
}
