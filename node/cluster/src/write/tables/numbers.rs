//! Gives out row numbers from blocks that the catalog grants, so that an append needs no catalog entry of its own.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;
use volans_columns::run::RowNumber;
use volans_shared::Result;

use crate::catalog::TablesChange;
use crate::routing::Router;

#[derive(Default)]
pub(super) struct RowNumbers(Mutex<Option<Block>>);

struct Block {
    number: u64,
    next: u32,
    taken_at: Instant,
    /// The catalog's last id then. An application with a later revision may have been restored with these very numbers.
    last_id: u64,
}

impl RowNumbers {
    /// The first of `count` numbers in a row, which is less than a block.
    ///
    /// IDs sort in the order of writing only while the latest block is used. A block that another node has overtaken is
    /// given up once it is `grace` old, so that nodes which write at once do not take a new one for every write.
    pub(super) async fn take(&self, router: &Arc<Router>, app: &str, count: u32, grace: Duration) -> Result<RowNumber> {
        let mut held = self.0.lock().await;
        let catalog = router.catalog();
        let revision = catalog.applications.get(app).map_or(0, |app| app.revision);
        let is_usable = |block: &mut Block| {
            let is_latest = block.number == catalog.loads.last;
            let is_recent = block.taken_at.elapsed() < grace && revision <= block.last_id;
            block.next + count <= RowNumber::BLOCK_LEN && (is_latest || is_recent)
        };
        let block = match held.take_if(is_usable) {
            Some(block) => held.insert(block),
            None => {
                let number = router.change_tables(TablesChange::TakeBlock).await?.id()?;
                held.insert(Block { number, next: 1, taken_at: Instant::now(), last_id: catalog.last_id() })
            }
        };
        block.next += count;
        Ok(RowNumber::new(block.number, block.next - count))
    }
}
