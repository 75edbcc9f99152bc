//! Functions that look at a document, or at a part of one, as JSON.

use serde::{Deserialize, Serialize};

use crate::plan::Test;

/// The *members* of an object are its entries, and those of a list are its items, under the keys `"0"`, `"1"` and so
/// on. Other values have none.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Document {
    /// Whether some choice of members, each inside the one before, takes all of these steps.
    Reaches(Vec<Step>),
    /// Whether the operand is a list with an item that passes.
    HasItem(Box<Check>),
    /// Whether the regular expression is found in text, or in a number or a boolean as [`scalar_text`] writes it.
    ///
    /// [`scalar_text`]: crate::plan::write::scalar_text
    Finds(String),
    /// An empty list for a list and an empty object for an object, so that they tie in a sort. Other values stay.
    WithoutContents,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Step {
    /// Into a member that meets the condition.
    Member(Condition),
    /// Down any number of levels, or none.
    Descend,
}

/// A question about one member.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Condition {
    /// Its key is this one.
    Named(String),
    /// Its key passes, as text.
    Key(Test),
    Value(Check),
    Not(Box<Condition>),
    /// With no conditions, every member meets it.
    And(Vec<Condition>),
    Or(Vec<Condition>),
}

/// A [`Test`] that has an answer for null too.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Check {
    pub test: Test,
    pub null: bool,
}
