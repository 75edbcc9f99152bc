//! What applying a log entry gives back to the node that proposed it.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use volans_shared::{Error, Result};

use super::Place;

/// Stored by position: add new variants at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Output {
    Done,
    /// The command's condition did not hold, or there was nothing to do.
    Unchanged,
    Id(u64),
    Place(Place),
    Bytes(Bytes),
}

impl Output {
    pub(crate) fn done_if(changed: bool) -> Self {
        if changed { Self::Done } else { Self::Unchanged }
    }

    pub(crate) fn id(self) -> Result<u64> {
        if let Self::Id(id) = self { Ok(id) } else { Err(self.unexpected()) }
    }

    pub(crate) fn place(self) -> Result<Place> {
        if let Self::Place(place) = self { Ok(place) } else { Err(self.unexpected()) }
    }

    pub(crate) fn bytes(self) -> Result<Bytes> {
        if let Self::Bytes(bytes) = self { Ok(bytes) } else { Err(self.unexpected()) }
    }

    fn unexpected(self) -> Error {
        Error::internal(format!("a command gave the wrong kind of output: {self:?}"))
    }
}
