//! Clusters of real processes under faults. Most tests run a `Load`, whose `finish` checks the promises.

mod backup;
mod crashes;
mod documents;
mod languages;
mod live;
mod membership;
mod partitions;
mod queries;
