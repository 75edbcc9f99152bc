//! A whole import: sniffing, reading, inferring and building batches.

#![no_main]

use volans_columns::Batch;
use volans_files::import::{Destination, Import, Spool};
use volans_fuzz::judge;
use volans_shared::Result;
use volans_shared::api::ShardStatus;
use volans_shared::plan::write::JsonText;
use volans_shared::schema::Schema;

struct Nowhere;

impl Destination for Nowhere {
    type Load = ();

    fn schema(&self) -> Result<Schema> {
        Ok(Schema { name: "A".into(), ..Schema::default() })
    }

    fn shards(&self) -> Result<Vec<ShardStatus>> {
        Ok(Vec::new())
    }

    fn begin(&self, _wanted: &Schema) -> Result<((), u64)> {
        Ok(((), 1))
    }

    fn add(&self, _load: &(), _batches: Vec<(String, Batch)>) -> Result<()> {
        Ok(())
    }

    fn complete(&self, _load: (), change: impl Fn(Schema) -> Result<Schema> + Sync) -> Result<()> {
        change(self.schema()?).map(drop)
    }

    fn merge(&self, _shard: &str) -> Result<()> {
        Ok(())
    }

    fn insert(&self, _collection: &str, _documents: Vec<JsonText>) -> Result<()> {
        Ok(())
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let spool = Spool { folder: std::env::temp_dir().into(), max_bytes: 1 << 24 };
    let import =
        Import { destination: &Nowhere, name: "T", options: &Default::default(), spool: &spool, watch: &|_| Ok(()) };
    judge(spool.keep("file", bytes).and_then(|input| import.run(vec![input])));
});
