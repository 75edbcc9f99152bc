//! Times how long files take to become columns, without storing them.
//!
//! `cargo run --release -p volans-files --example read -- FILE…`

use std::error::Error;
use std::path::Path;
use std::time::Instant;

use volans_files::import::{Discard, Import, Input, Settings, Spool};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> Result<(), Box<dyn Error>> {
    let (settings, spool) = (Settings::default(), Spool { folder: std::env::temp_dir().into(), max_bytes: u64::MAX });
    let import = Import { destination: &Discard, name: "T", settings: &settings, spool: &spool, watch: &|_| Ok(()) };
    for path in std::env::args().skip(1) {
        let (input, start) = (Input::open(Path::new(&path))?, Instant::now());
        let (megabytes, rows) = (input.size() as f64 / 1e6, import.run(vec![input])?.rows);
        let seconds = start.elapsed().as_secs_f64();
        println!("{path}: {rows} rows in {seconds:.3} s, {:.0} MB/s", megabytes / seconds);
    }
    Ok(())
}
