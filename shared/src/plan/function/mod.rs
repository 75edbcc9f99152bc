//! The functions that a [`Formula`](super::Formula) can call, by family. The engine has a file of the same name for
//! each family. A function is named for what it does, and where languages differ it takes the rule as a parameter.

mod cast;
mod compare;
mod document;
mod former_names;
mod list;
mod logic;
mod math;
mod text;
mod time;

use serde::{Deserialize, Serialize};

pub use cast::*;
pub use compare::*;
pub use document::*;
pub use list::*;
pub use logic::*;
pub use math::*;
pub use text::*;
pub use time::*;

macro_rules! families {
    ($($family:ident),*) => {
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        pub enum Function {
            $($family($family)),*
        }

        $(impl From<$family> for Function {
            fn from(function: $family) -> Self {
                Self::$family(function)
            }
        })*
    };
}

families!(Cast, Compare, Document, List, Logic, Math, Text, Time);
