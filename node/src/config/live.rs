//! The settings of Bullet and of live queries.

use clap::value_parser;
use volans_cluster::live::Limits;
use volans_lang::bullet::Caps;

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Live queries")]
pub(crate) struct Live {
    /// The most records in a result of RAW
    #[arg(long, env = "VOLANS_BULLET_RAW_SIZE", value_name = "N", default_value_t = Caps::default().raw_size)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    bullet_raw_size: u32,
    /// The most records in a result of GROUP or TOP K
    #[arg(long, env = "VOLANS_BULLET_RESULT_SIZE", value_name = "N", default_value_t = Caps::default().result_size)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    bullet_result_size: u32,
    /// The most points of a DISTRIBUTION
    #[arg(long, env = "VOLANS_BULLET_POINTS", value_name = "N", default_value_t = Caps::default().points)]
    #[arg(value_parser = value_parser!(u32).range(1..=1 << 20))]
    bullet_points: u32,
    /// How many groups the sketch of GROUP keeps
    #[arg(long, env = "VOLANS_BULLET_GROUP_ENTRIES", value_name = "N")]
    #[arg(default_value_t = Caps::default().group_entries, value_parser = capacity::<20>)]
    bullet_group_entries: u32,
    /// How many hashes the sketch of COUNT DISTINCT keeps
    #[arg(long, env = "VOLANS_BULLET_DISTINCT_ENTRIES", value_name = "N")]
    #[arg(default_value_t = Caps::default().distinct_entries, value_parser = capacity::<20>)]
    bullet_distinct_entries: u32,
    /// How many values the sketch of DISTRIBUTION keeps before it estimates
    #[arg(long, env = "VOLANS_BULLET_QUANTILE_ENTRIES", value_name = "N")]
    #[arg(default_value_t = Caps::default().quantile_entries, value_parser = capacity::<15>)]
    bullet_quantile_entries: u32,
    /// The size of the table in the sketch of TOP K
    #[arg(long, env = "VOLANS_BULLET_TOP_ENTRIES", value_name = "N")]
    #[arg(default_value_t = Caps::default().top_entries, value_parser = capacity::<20>)]
    bullet_top_entries: u32,
    /// The shortest time window; a shorter one is raised to it
    #[arg(long, env = "VOLANS_BULLET_MIN_WINDOW_MS", value_name = "MS")]
    #[arg(default_value_t = Caps::default().min_window_ms, value_parser = value_parser!(u32).range(1..))]
    bullet_min_window_ms: u32,

    /// The most live queries in the cluster
    #[arg(long, env = "VOLANS_LIVE_QUERIES", value_name = "N", default_value_t = 1000)]
    #[arg(value_parser = value_parser!(u32).range(..=2000))]
    live_queries: u32,
    /// A live query that gives more results than this in 100 ms is ended
    #[arg(long, env = "VOLANS_LIVE_BURST", value_name = "N", default_value_t = 50)]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    live_burst: u32,
    /// How much of a live query's results may wait for its client
    #[arg(long, env = "VOLANS_LIVE_BACKLOG", value_name = "SIZE", default_value = "16MiB")]
    #[arg(value_parser = super::units::bytes)]
    live_backlog: usize,
}

fn capacity<const MAX_LOG: u32>(text: &str) -> Result<u32, String> {
    let capacity =
        text.parse().ok().filter(|size: &u32| size.is_power_of_two() && (5..=MAX_LOG).contains(&size.ilog2()));
    capacity.ok_or_else(|| format!("expected a power of two from 32 to {}", 1 << MAX_LOG))
}

impl Live {
    pub(crate) fn caps(&self) -> Caps {
        Caps {
            raw_size: self.bullet_raw_size,
            result_size: self.bullet_result_size,
            points: self.bullet_points,
            group_entries: self.bullet_group_entries,
            distinct_entries: self.bullet_distinct_entries,
            quantile_entries: self.bullet_quantile_entries,
            top_entries: self.bullet_top_entries,
            min_window_ms: self.bullet_min_window_ms,
        }
    }

    pub(crate) fn limits(&self) -> Limits {
        let backlog_bytes = u32::try_from(self.live_backlog).unwrap_or(u32::MAX);
        Limits { queries: self.live_queries, burst: self.live_burst, backlog_bytes }
    }
}
