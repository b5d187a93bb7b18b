//! The one error type: a stable code, a message that names the cure, and the place at fault.

use std::fmt::{self, Display};
use std::ops::Deref;
use std::path::Path;

pub use crate::codes::Code;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, as the HTTP status that reports it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Malformed = 400,
    Unauthorized = 401,
    Forbidden = 403,
    NotFound = 404,
    WrongMethod = 405,
    NotAcceptable = 406,
    TooSlow = 408,
    Conflict = 409,
    TooLarge = 413,
    Unsupported = 415,
    Invalid = 422,
    Internal = 500,
    Unavailable = 503,
}

impl Class {
    pub fn title(self) -> &'static str {
        match self {
            Self::Malformed => "Bad Request",
            Self::Unauthorized => "Unauthorized",
            Self::Forbidden => "Forbidden",
            Self::NotFound => "Not Found",
            Self::WrongMethod => "Method Not Allowed",
            Self::NotAcceptable => "Not Acceptable",
            Self::TooSlow => "Request Timeout",
            Self::Conflict => "Conflict",
            Self::TooLarge => "Content Too Large",
            Self::Unsupported => "Unsupported Media Type",
            Self::Invalid => "Unprocessable Content",
            Self::Internal => "Internal Server Error",
            Self::Unavailable => "Service Unavailable",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub class: Class,
    pub code: Code,
    pub detail: String,
    pub pointer: Option<String>,
    pub row: Option<u64>,
    pub column: Option<String>,
    /// For the log and the terminal, never for a caller over HTTP.
    pub cause: Option<String>,
}

/// Boxed so that a `Result` stays small on the scoring path.
#[derive(Clone, Debug, PartialEq)]
pub struct Error(Box<Fault>);

impl Error {
    /// Kept out of line, as hundreds of callers would each get a copy.
    #[cold]
    #[inline(never)]
    pub fn new(class: Class, code: Code, detail: impl Into<String>) -> Self {
        Self(Box::new(Fault {
            class,
            code,
            detail: detail.into(),
            pointer: None,
            row: None,
            column: None,
            cause: None,
        }))
    }

    pub fn invalid(code: Code, detail: impl Into<String>) -> Self {
        Self::new(Class::Invalid, code, detail)
    }

    pub fn malformed(code: Code, detail: impl Into<String>) -> Self {
        Self::new(Class::Malformed, code, detail)
    }

    pub fn too_large(detail: impl Into<String>) -> Self {
        Self::new(Class::TooLarge, Code::TooLarge, detail)
    }

    pub fn internal(cause: impl Display) -> Self {
        Self::new(Class::Internal, Code::Internal, cause.to_string())
    }

    pub fn file(action: &str, path: &Path, cause: impl Display) -> Self {
        Self::new(Class::Internal, Code::File, format!("cannot {action} {}: {cause}", path.display()))
    }

    /// Places the error under `key`. Called innermost first, it builds a JSON pointer.
    pub fn at(mut self, key: impl Display) -> Self {
        let key = key.to_string().replace('~', "~0").replace('/', "~1");
        self.0.pointer = Some(format!("/{key}{}", self.0.pointer.take().unwrap_or_default()));
        self
    }

    /// The last key of the pointer.
    pub fn pointed_name(&self) -> Option<String> {
        Some(self.pointer.as_deref()?.rsplit('/').next()?.replace("~1", "/").replace("~0", "~"))
    }

    pub fn without_pointer(mut self) -> Self {
        self.0.pointer = None;
        self
    }

    pub fn without_place(mut self) -> Self {
        self.0.row = None;
        self.0.column = None;
        self.without_pointer()
    }

    pub fn in_row(mut self, row: u64) -> Self {
        self.0.row = Some(row);
        self
    }

    pub fn in_column(mut self, column: &str) -> Self {
        self.0.column = Some(column.to_owned());
        self
    }

    pub fn caused_by(mut self, cause: impl Display) -> Self {
        self.0.cause = Some(cause.to_string());
        self
    }

    pub fn with_remarks(mut self, remarks: &[String]) -> Self {
        remarks.iter().for_each(|remark| self.0.detail += &format!(". Note that {remark}"));
        self
    }

    /// Puts words before the message, and keeps the place.
    pub fn with_context(mut self, context: impl Display) -> Self {
        self.0.detail = format!("{context}, {}", self.0.detail);
        self
    }

    /// Says which file or model the error is about, folding the place into the message.
    pub fn about(self, subject: impl Display) -> Self {
        let mut wider = Self::new(self.class, self.code, format!("{subject}: {self}"));
        wider.0.cause = self.0.cause;
        wider
    }
}

impl Deref for Error {
    type Target = Fault;

    fn deref(&self) -> &Fault {
        &self.0
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.row, &self.column) {
            (Some(row), Some(column)) => write!(f, "row {row}, column {column}: ")?,
            (Some(row), None) => write!(f, "row {row}: ")?,
            (None, Some(column)) => write!(f, "column {column}: ")?,
            (None, None) => {}
        }
        if let Some(pointer) = &self.pointer {
            write!(f, "at {pointer}: ")?;
        }
        f.write_str(&self.detail)
    }
}

impl std::error::Error for Error {}

impl From<std::io::Error> for Error {
    fn from(cause: std::io::Error) -> Self {
        match cause.downcast::<Error>() {
            Ok(ours) => ours,
            Err(cause) if cause.kind() == std::io::ErrorKind::BrokenPipe => {
                Self::new(Class::Internal, Code::BrokenPipe, "the reader of the output went away")
            }
            Err(cause) => Self::new(Class::Internal, Code::Io, cause.to_string()),
        }
    }
}

pub trait Place<T> {
    /// See [`Error::at`].
    fn at(self, key: impl Display) -> Result<T>;
}

impl<T> Place<T> for Result<T> {
    fn at(self, key: impl Display) -> Result<T> {
        self.map_err(|error| error.at(key))
    }
}

/// A user's text, quoted and cut short, with control characters escaped.
pub fn quoted(text: &str) -> String {
    const LONGEST: usize = 80;
    let mut shown = String::from('`');
    for character in text.chars().take(LONGEST) {
        if character.is_control() { shown.extend(character.escape_default()) } else { shown.push(character) }
    }
    shown + if text.chars().nth(LONGEST).is_some() { "...`" } else { "`" }
}

pub fn listed<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const MOST: usize = 20;
    let mut shown: Vec<String> = names.into_iter().take(MOST + 1).map(|name| quoted(name.as_ref())).collect();
    if let Some(extra) = shown.get_mut(MOST) {
        *extra = "...".into();
    }
    if shown.is_empty() { "(none)".into() } else { shown.join(", ") }
}

/// The cure for an unknown name: the choices, led by a near miss if there is one.
pub fn choices<S: AsRef<str>>(given: &str, names: impl IntoIterator<Item = S>) -> String {
    let names: Vec<S> = names.into_iter().collect();
    let given: String = given.chars().take(80).flat_map(char::to_lowercase).collect();
    let likeness = |name: &S| strsim::normalized_damerau_levenshtein(&given, &name.as_ref().to_lowercase());
    match names.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))).filter(|name| likeness(name) >= 0.7) {
        Some(near) => format!("did you mean {}? The choices are {}", quoted(near.as_ref()), listed(&names)),
        None => format!("the choices are {}", listed(&names)),
    }
}
