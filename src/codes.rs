//! The stable codes of errors and warnings. `docs/codes.md` is written from these lists, and a test holds it to them.
//!
//! A released code keeps its name and its meaning.

macro_rules! codes {
    ($(#[$doc:meta])* $list:ident { $($variant:ident $name:literal $meaning:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
        pub enum $list {
            $(#[doc = $meaning] #[serde(rename = $name)] $variant,)*
        }

        impl $list {
            #[cfg(test)]
            const MEANINGS: &[(Self, &str)] = &[$((Self::$variant, $meaning)),*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl std::fmt::Display for $list {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.name())
            }
        }
    };
}

codes! {
    /// What went wrong.
    Code {
        AmbiguousDate "ambiguous_date" "A date can be read in two ways",
        AmbiguousNumber "ambiguous_number" "A number can be read in two ways",
        AmbiguousSheet "ambiguous_sheet" "Several sheets of a workbook could hold the table",
        BookRefused "book_refused" "A new reading of a book looks cut short, so the earlier one is still served",
        BrokenPipe "broken_pipe" "The reader of the output went away",
        CollinearTerms "collinear_terms" "A term is a combination of others in the rows used",
        ConflictingNumbers "conflicting_numbers" "Later rows show that a file's earlier numbers may have been read with the wrong decimal mark",
        ConstantTerm "constant_term" "A term has one value in the rows used",
        DamagedFile "damaged_file" "A file or a body cannot be decoded",
        DatabaseRefused "database_refused" "Postgres answered, and refused the role, the database, the certificate or the statement",
        DatabaseUnavailable "database_unavailable" "The registry's database does not answer",
        DuplicateAccount "duplicate_account" "An account has two rows where it may have one",
        DuplicateMonth "duplicate_month" "An account has two rows for one month",
        DuplicateTransition "duplicate_transition" "A transition is listed twice",
        EmptyFile "empty_file" "A file has no header",
        File "file" "A file cannot be opened, read or written",
        Forbidden "forbidden" "The key's role does not allow this",
        GraveWarning "grave_warning" "A strict run met a sign of bad data",
        HistoryTooShort "history_too_short" "A value is needed from before the first one given",
        ImpossibleMove "impossible_move" "An account makes a move that the model forbids",
        Incomplete "incomplete" "The results stop before the last account",
        IncompleteBody "incomplete_body" "The body ended early",
        Internal "internal" "The service failed; its log has the cause",
        InvalidClock "invalid_clock" "An exposure model's clock, or a value for it, is wrong",
        InvalidCutoff "invalid_cutoff" "A cut-off is wrong",
        InvalidField "invalid_field" "A field is missing, or has a value that it cannot take",
        InvalidHorizon "invalid_horizon" "The model does not answer at this horizon",
        InvalidInput "invalid_input" "An input is declared wrongly",
        InvalidMonth "invalid_month" "A month on book is out of range, or not whole",
        InvalidName "invalid_name" "A name is empty, too long, repeated or badly formed",
        InvalidOption "invalid_option" "A flag or a query parameter is wrong",
        InvalidOutcome "invalid_outcome" "A logistic model's outcome is wrong",
        InvalidPolicy "invalid_policy" "An allowance's policy has a key or a value that cannot be used",
        InvalidProbabilities "invalid_probabilities" "Probabilities or weights are negative, or do not sum to 1",
        InvalidRegime "invalid_regime" "The regime probabilities do not fit the model",
        InvalidScale "invalid_scale" "The points or the bands are wrong",
        InvalidScore "invalid_score" "A score's name or states are wrong",
        InvalidSeries "invalid_series" "A series is empty or badly keyed",
        InvalidSpec "invalid_spec" "The spec is wrong, or does not fit the data",
        InvalidSuite "invalid_suite" "A suite's parts or settings are wrong",
        InvalidTerm "invalid_term" "A term cannot be read",
        InvalidTransition "invalid_transition" "A transition is wrong",
        Io "io" "Reading or writing failed",
        MalformedJson "malformed_json" "The text is not JSON",
        MalformedPath "malformed_path" "The path of the URL is not UTF-8",
        MalformedRow "malformed_row" "A row's cells do not line up with the header",
        MissingAsOf "missing_as_of" "A series is keyed by calendar month, and the account has no `as_of`",
        MissingColumn "missing_column" "A file lacks a column that is needed",
        MissingInput "missing_input" "An input is not given, and has no default",
        MissingMonth "missing_month" "The model needs the account's months on book",
        MissingState "missing_state" "The model needs the account's state",
        MissingValue "missing_value" "A cell that is needed is empty",
        NameTaken "name_taken" "A key of that name exists",
        NoClimate "no_climate" "The model has no climate to recalibrate",
        NoDistributions "no_distributions" "The artefact records nothing to measure drift against",
        NoEvents "no_events" "The event happens in none of the rows, or in all",
        NoRange "no_range" "The model cannot give an honest range",
        NoRows "no_rows" "Too few rows are left to work on",
        NoTemporarySpace "no_temporary_space" "A temporary file cannot be written",
        NotAMonth "not_a_month" "A value is not a month or a date",
        NotANumber "not_a_number" "A value is not a finite number",
        NotAcceptable "not_acceptable" "`Accept` names no format that is offered",
        NotAnAccount "not_an_account" "A row's id is the label of a total",
        NotConverged "not_converged" "A fit did not reach a maximum",
        NotFinite "not_finite" "A term, a rate or a result has no finite value",
        NotReady "not_ready" "The service has not loaded its models yet",
        Overloaded "overloaded" "The service is at its limit; see `Retry-After`",
        ReadOnly "read_only" "A write needs a database",
        RepeatedColumn "repeated_column" "Two columns have one name, or contradict each other",
        RepeatedKey "repeated_key" "A key is given twice",
        ScoreLogFailed "score_log_failed" "An answer could not be logged, and so was not given",
        Separation "separation" "An estimate runs to infinity",
        Stopping "stopping" "The service is shutting down",
        TooLarge "too_large" "The input is past a size limit",
        TooMuchWork "too_much_work" "The request would take more processor time than its size allows",
        TooSlow "too_slow" "The client sent its request too slowly",
        Unauthorized "unauthorized" "No valid key was sent",
        UnknownAccount "unknown_account" "The book has no account with that id",
        UnknownBook "unknown_book" "No book has that name",
        UnknownField "unknown_field" "A field is not one that this object has",
        UnknownFormat "unknown_format" "The artefact's `format` is not one that this release reads",
        UnknownInput "unknown_input" "A name is not among the model's inputs",
        UnknownKey "unknown_key" "There is no key of that name",
        UnknownKind "unknown_kind" "The artefact's `kind` is not one that this release knows",
        UnknownLevel "unknown_level" "A category has no such level",
        UnknownModel "unknown_model" "There is no such model, version or alias",
        UnknownRoute "unknown_route" "There is no such route",
        UnknownScenario "unknown_scenario" "There is no such scenario or version",
        UnknownState "unknown_state" "The model has no such state",
        UnreadableVersion "unreadable_version" "A stored version cannot be read by this release",
        UnsupportedEncoding "unsupported_encoding" "`Content-Encoding` is not gzip",
        UnsupportedFormat "unsupported_format" "The file or the body is in a format that is not read here",
        WouldBreak "would_break" "A checked change would break callers",
        WrongEncoding "wrong_encoding" "Some bytes are not in the file's encoding",
        WrongHost "wrong_host" "A service that is open only to its own machine was called by another name",
        WrongMethod "wrong_method" "The route does not take this method",
        WrongType "wrong_type" "A value is of the wrong type",
    }
}

codes! {
    /// What a caller should know about a score.
    WarningCode {
        AfterEnding "after_ending" "Statements show the account leaving a state that ends a history, and it was scored in that state",
        AssumedMonth "assumed_month" "The account gives no `as_of`, so the climate was taken to be that of the model's last month",
        AssumedOpening "assumed_opening" "Nothing says when the account opened, so its first statement was taken as its first month",
        AssumedReference "assumed_reference" "The model states no reference value for an input, so reasons use an assumed one",
        BalanceUnknown "balance_unknown" "An account in default gives no balance, so its loss is taken from the exposure model",
        DefaultUsed "default_used" "An input was missing, and the artefact's `default` was used",
        DoubtfulMonth "doubtful_month" "The months on book are over 600, or do not keep step with the statements' dates",
        EarlierStatement "earlier_statement" "The account has no statement in the last month, as when that is under way, and was scored from its latest",
        ExitsCapped "exits_capped" "A state's exits in one month summed to more than 1, and were scaled to 1",
        Extrapolated "extrapolated" "Some months lie outside those that the model was fitted on",
        FarOutOfRange "far_out_of_range" "An input is over three times beyond its `range`, as when its unit is wrong",
        HeldConstant "held_constant" "A series ended before the horizon, and its last value was held",
        HistoryGap "history_gap" "A month is empty or has no statement, and the model reads back over it",
        LevelIgnored "level_ignored" "A scenario gives an input one level, and the model reads only its changes",
        MissingValue "missing_value" "An input is missing, and the model's effect for that was used",
        MisspeltInput "misspelt_input" "An input is missing, and one with nearly its name was sent",
        NegativePayments "negative_payments" "An account's payments are negative, so they count as unpaid",
        NotConverged "not_converged" "The artefact says that its fit did not converge",
        OutOfRange "out_of_range" "An input is outside its declared `range`",
        PartialHistory "partial_history" "The model counts over more of the account's life than its statements cover",
        PastTerm "past_term" "The account is up to date and open after its contract's end, and was taken to close next month",
        ReasonUnavailable "reason_unavailable" "The account cannot be scored with an input at its reference value",
        RefitAdvised "refit_advised" "The model was fitted by release 0.1, and has a fault that a new fit mends",
        ScenarioOverridden "scenario_overridden" "The account gave an input that the scenario also gives",
        ShockFaded "shock_faded" "A series ends in a jump and says nothing of the future, so the jump was let fade",
        ShortHistory "short_history" "An older account gives under three statements, and the model counts over more",
        StaleModel "stale_model" "The model last saw the book over six months before `as_of`",
        UnknownState "unknown_state" "The model does not know this state, and took the account to be open",
        UnseenScenario "unseen_scenario" "A series, or its change, goes outside what the fit saw",
        UnusedInput "unused_input" "The model does not read an input that was sent",
        UnusedQuery "unused_query" "`POST /score` was sent a query string, which it does not read",
        WorkoutAssumed "workout_assumed" "An account in default came without statements, so its workout is taken to start now",
        YoungAccount "young_account" "A lag reaches back before the account's first month, whose value was used",
    }
}

impl WarningCode {
    /// It is a sign of bad data, rather than a note about the method.
    pub fn is_grave(self) -> bool {
        use WarningCode::*;
        match self {
            AfterEnding | BalanceUnknown | DoubtfulMonth | FarOutOfRange | HistoryGap | MisspeltInput
            | NegativePayments | ShortHistory | NotConverged | UnknownState | UnusedQuery => true,
            AssumedOpening | AssumedReference | WorkoutAssumed | DefaultUsed | ExitsCapped | Extrapolated
            | HeldConstant | MissingValue | OutOfRange | PartialHistory | ReasonUnavailable | RefitAdvised
            | ScenarioOverridden | EarlierStatement | LevelIgnored | AssumedMonth | PastTerm | ShockFaded
            | StaleModel | UnseenScenario | UnusedInput | YoungAccount => false,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn table<C: std::fmt::Display>(meanings: &[(C, &str)]) -> String {
        let rows = meanings.iter().map(|(code, meaning)| format!("| `{code}` | {meaning} |\n"));
        format!("| Code | Meaning |\n|---|---|\n{}", rows.collect::<String>())
    }

    #[test]
    fn the_manual_lists_every_code() {
        let (grave, notes): (Vec<_>, Vec<_>) = WarningCode::MEANINGS.iter().partition(|(code, _)| code.is_grave());
        let page = format!(
            "# Codes\n\nA program may act on these codes: each keeps its name and its meaning in later releases, which may add others.\n\
             [Scoring](scoring.md#errors) gives the shape of an error.\n\n## Warnings\n\n\
             These are grave: they are signs of bad data, and a strict run fails on them.\n\n{}\nThese are notes about the method.\n\n{}\n## Errors\n\n{}",
            table(&grave),
            table(&notes),
            table(Code::MEANINGS)
        );
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/codes.md");
        if std::env::var_os("REWRITE_DOCS").is_some() {
            std::fs::write(path, &page).unwrap();
        }
        assert!(std::fs::read_to_string(path).unwrap() == page, "run `REWRITE_DOCS=1 cargo test --lib codes`");
    }
}
