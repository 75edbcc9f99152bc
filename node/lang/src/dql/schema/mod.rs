//! Schemas as Doradus writes them, what makes one valid, and how one may change.

mod aging;
mod describe;
mod read;
mod rules;

use volans_shared::schema::Schema;

pub use aging::{AGING_TASK, Timetable};
pub use describe::{describe, with_types_of};
pub use read::read;
pub use rules::{check_change, check_key, validate};

const STORAGE_OPTION: &str = "StorageService";
const STORAGE_SERVICE: &str = "OLAPService";
const FREQUENCY_OPTION: &str = "aging-check-frequency";
const DEFAULT_FREQUENCY: &str = "1 DAY";
const AUTO_MERGE_OPTION: &str = "auto-merge";

/// Whether every batch is merged as soon as it is added.
pub fn merges_at_once(schema: &Schema) -> bool {
    schema.options.get(AUTO_MERGE_OPTION).is_some_and(|value| value.eq_ignore_ascii_case("true"))
}
