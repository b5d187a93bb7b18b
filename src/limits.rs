//! Sizes past which input is refused. `docs/operations.md` gives users the main ones.

pub const HORIZON_MONTHS: f64 = 600.0;
pub const HORIZONS: usize = 601;
pub const MONTHS_ON_BOOK: f64 = 2400.0;
pub const STATES: usize = 32;
pub const SCORES: usize = 32;
pub const REGIMES: usize = 16;
pub const INPUTS: usize = 256;
pub const LEVELS: usize = 1000;
pub const TERMS: usize = 1000;
pub const TERM_LENGTH: usize = 500;
pub const TERM_NESTING: usize = 8;
pub const LAG_MONTHS: i32 = 600;
pub const CLOCK_CELLS: usize = 10_000;
pub const SERIES_POINTS: usize = 5000;
pub const NAME_LENGTH: usize = 200;
pub const COLUMNS: usize = 10_000;
pub const LINE_BYTES: usize = 1 << 20;
pub const FORMULA_NESTING: usize = 16;
/// Operations in deriving one account's inputs: under a second.
pub const DERIVING_WORK: usize = 200_000_000;
/// Rows of one account.
pub const STATEMENTS: usize = 2400;
pub const FADES: usize = 6;
/// More draws a warning, as it is likelier a code for a date.
pub const PLAUSIBLE_MONTHS_ON_BOOK: f64 = 600.0;
/// A workbook may expand to so many times its size, and so much more.
pub const WORKBOOK_EXPANSION: u64 = 50;
pub const WORKBOOK_SLACK_BYTES: u64 = 16 << 20;
/// For each part that is not a sheet, such as its shared texts.
pub const WORKBOOK_TEXT_BYTES: u64 = 128 << 20;
pub const CARRIED_COLUMNS: usize = 32;
pub const SEGMENTS: usize = 500;
/// In a batch that asks for one account.
pub const ACCOUNTS_OF_ONE_ID: u64 = 100;
