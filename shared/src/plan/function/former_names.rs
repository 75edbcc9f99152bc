//! The names under which programs that build plans know these functions.

#![allow(non_upper_case_globals, reason = "each stands for a variant")]

use super::{Cast, Document, PatternSyntax, Text};
use crate::FloatStyle;

impl Cast {
    #[deprecated = "use `Cast::ToText`"]
    pub const Text: Self = Self::ToText(FloatStyle::Scientific);
    #[deprecated = "use `Cast::SinglePrecisionDigits`"]
    pub const Shortest32: Self = Self::SinglePrecisionDigits;
    #[deprecated = "use `Text::Utf16Units`"]
    pub const Units: Text = Text::Utf16Units;
}

impl Text {
    #[deprecated = "use `Text::MatchesWhole`"]
    pub const Matches: Self = Self::MatchesWhole(PatternSyntax::Java);
}

impl Document {
    #[deprecated = "use `Document::WithoutContents`"]
    pub const Hollow: Self = Self::WithoutContents;
}
