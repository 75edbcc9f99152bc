//! The results of recent requests, so that one that is proposed again after a failover is applied once.
//!
//! Each proposal says which of its node's requests is the oldest still awaited. Results before that are forgotten, and
//! a straggler from before it is refused. So the table stays tiny, and depends on no clock.

use volans_shared::{Error, Result};
use volans_store::fault;
use volans_store::redb::{self, ReadableTable, TableDefinition, WriteTransaction};

use super::RequestId;
use super::state::FORMAT;
use crate::base::Output;

/// A node's id maps to the key of its oldest awaited request; a request's key maps to its result.
const REQUESTS: TableDefinition<&[u8], &[u8]> = TableDefinition::new("requests");

pub(super) struct Requests<'a>(redb::Table<'a, &'static [u8], &'static [u8]>);

impl<'a> Requests<'a> {
    pub(super) fn open(transaction: &'a WriteTransaction) -> Result<Self> {
        transaction.open_table(REQUESTS).map(Self).map_err(fault)
    }

    /// Applies the request, unless that was done before with a final result. The outer error is a failure of this
    /// replica.
    pub(super) fn once(
        &mut self,
        id: RequestId,
        apply: impl FnOnce() -> Result<Result<Output>>,
        is_final: impl FnOnce(&Result<Output>) -> bool,
    ) -> Result<Result<Output>> {
        let key_of = |number: u64| [id.node, id.run, number].map(u64::to_be_bytes).concat();
        let (node, key, oldest) = (id.node.to_be_bytes(), key_of(id.number), key_of(id.oldest_awaited));
        let floor = self.0.get(&node[..]).map_err(fault)?.map(|floor| floor.value().to_vec());
        let floor = floor.unwrap_or_else(|| [id.node, 0, 0].map(u64::to_be_bytes).concat());
        if key < floor {
            return Ok(Err(Error::unavailable("the request came after its node had given up on it")));
        }
        if let Some(result) = self.0.get(&*key).map_err(fault)? {
            return FORMAT.decode(result.value());
        }
        if oldest > floor {
            self.0.retain_in(&*floor..&*oldest, |_, _| false).map_err(fault)?;
            self.0.insert(&node[..], &*oldest).map_err(fault)?;
        }
        let result = apply()?;
        if is_final(&result) {
            self.0.insert(&*key, &*FORMAT.encode(&result)?).map_err(fault)?;
        }
        Ok(result)
    }
}

#[cfg(test)]
mod tests {
    use volans_store::redb::backends::InMemoryBackend;
    use volans_store::redb::{Database, ReadableTableMetadata};

    use super::*;

    #[test]
    fn a_request_is_applied_once_and_forgotten_when_no_longer_awaited() {
        let database = Database::builder().create_with_backend(InMemoryBackend::new()).unwrap();
        let transaction = database.begin_write().unwrap();
        let mut requests = Requests::open(&transaction).unwrap();
        let mut applied = 0;
        let mut send = |node, run, number, oldest_awaited| {
            let apply = || {
                applied += 1;
                Ok(Ok(Output::Id(applied)))
            };
            requests.once(RequestId { node, run, number, oldest_awaited }, apply, |_| true).unwrap().ok()
        };
        assert_eq!(send(1, 5, 2, 1), Some(Output::Id(1)));
        assert_eq!(send(1, 5, 1, 1), Some(Output::Id(2)), "requests may arrive out of order");
        assert_eq!(send(1, 5, 2, 1), Some(Output::Id(1)), "a retry gets the first result");
        assert_eq!(send(2, 5, 2, 2), Some(Output::Id(3)), "nodes count apart");
        assert_eq!(send(1, 5, 3, 3), Some(Output::Id(4)));
        assert_eq!(send(1, 5, 2, 1), None, "a straggler is refused");
        assert_eq!(send(1, 6, 1, 1), Some(Output::Id(5)));
        assert_eq!(send(1, 5, 9, 9), None, "so is a request of an earlier run");
        assert_eq!(requests.0.len().unwrap(), 4, "a floor and a result for each node");
    }
}
