//! Functions of text. An operand that is no text gives null. Positions and lengths count characters, from 0.

use serde::{Deserialize, Serialize};

pub const MAX_PATTERN_BYTES: usize = 16 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Text {
    Lower,
    Upper,
    Length,
    /// Any scalar as [`scalar_text`](crate::plan::write::scalar_text) writes it.
    Of,
    /// Of `[text, count]`, that many characters from the start. A count is held between 0 and the length.
    Left,
    /// What `Left` leaves.
    AfterLeft,
    /// Of `[text, count]`, that many characters from the end.
    Right,
    /// What `Right` leaves.
    BeforeRight,
    /// Of `[text, part]`, whether the part is in the text.
    Contains,
    StartsWith,
    EndsWith,
    /// Of `[text, part, start]`, the first position of the part that is not before the start; null if there is none.
    Find,
    /// Of `[text, from, to]`, what lies between the bounds. A bound is a position, null for that end of the text, or a
    /// text: the first `from`, and the next `to` after it. Null if such a text is not found.
    Between,
    /// Of `[separator, ...]`, the scalars that are not empty, joined; null if there are none, or past 16 MiB.
    Join,
    /// Of `[text, pattern]`, whether the regular expression matches the whole text. Null if the pattern does not
    /// compile, or backtracks too long.
    MatchesWhole(PatternSyntax),
    /// Why a regular expression does not compile; null if it does.
    PatternError(PatternSyntax),
    /// The list of the text's UTF-16 code units, by which it can be ordered or measured.
    Utf16Units,
}

/// The dialect of a regular expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum PatternSyntax {
    /// That of `java.util.regex`, with look-around and back-references.
    Java,
}
