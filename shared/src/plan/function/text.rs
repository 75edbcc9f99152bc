//! Functions of text. An operand that is no text gives null.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Text {
    Lower,
    Upper,
}
