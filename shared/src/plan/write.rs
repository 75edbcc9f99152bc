//! How a collection's documents are found and changed.

use serde::{Deserialize, Serialize};

/// How a scan reaches a collection's documents.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Access {
    #[default]
    All,
}
