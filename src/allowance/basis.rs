//! What a run rests on.

use serde::Serialize;
use utoipa::ToSchema;

/// SHA-256, each of canonical JSON but the last.
#[derive(Clone, Default, Serialize, ToSchema)]
pub struct Digests {
    pub scenarios: String,
    pub model: String,
    pub policy: String,
    /// Of the accounts and their statements as they were read, so the same for any format of file.
    pub data: String,
}

/// The start of each digest in [`Basis::PARTS`], as every row carries it for next month's run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Basis(pub [u64; 3]);

impl Basis {
    /// In the order in which a roll-forward changes them.
    pub const PARTS: [&str; 3] = ["scenario", "model", "policy"];

    pub fn parse(text: &str) -> Option<Self> {
        let parts = text.split(':').map(|part| u64::from_str_radix(part, 16).ok());
        parts.collect::<Option<Vec<u64>>>()?.try_into().ok().map(Self)
    }
}

impl From<&Digests> for Basis {
    fn from(digests: &Digests) -> Self {
        let start = |digest: &String| {
            digest.trim_start_matches("sha256:").get(..12).and_then(|hex| u64::from_str_radix(hex, 16).ok())
        };
        Self([&digests.scenarios, &digests.model, &digests.policy].map(|digest| start(digest).unwrap_or(0)))
    }
}

impl std::fmt::Display for Basis {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let [scenarios, model, policy] = self.0;
        write!(f, "{scenarios:012x}:{model:012x}:{policy:012x}")
    }
}
