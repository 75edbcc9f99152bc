//! How far each source of a table has been read. A marker changes in the entry that commits its rows.

use imbl::OrdMap;
use serde::{Deserialize, Serialize};
use volans_shared::table::Marker;

use super::{of_table, pair};

/// Of one application.
const MAX_TRANSIENT: usize = 100_000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Markers {
    /// By table and source.
    stored: OrdMap<String, StoredMarker>,
    /// The keys of the transient ones, the oldest first.
    by_age: OrdMap<u64, String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct StoredMarker {
    position: Vec<u8>,
    /// Counts the transient ones.
    age: Option<u64>,
}

impl Markers {
    pub(crate) fn get(&self, table: &str, source: &str) -> Option<&[u8]> {
        self.stored.get(&pair(table, source)).map(|marker| &marker.position[..])
    }

    pub(crate) fn allows(&self, table: &str, marker: &Marker) -> bool {
        self.get(table, &marker.source) == marker.expected.as_deref()
    }

    pub(super) fn set(&mut self, table: &str, marker: Marker) {
        let age = marker.is_transient.then(|| self.by_age.get_max().map_or(0, |(age, _)| age + 1));
        self.insert(pair(table, &marker.source), StoredMarker { position: marker.position, age });
        if let Some((_, oldest)) = self.by_age.get_min().filter(|_| self.by_age.len() > MAX_TRANSIENT).cloned() {
            self.remove(&oldest);
        }
    }

    /// Gives a table's markers to the one that takes its place, or drops them.
    pub(super) fn hand_over(&mut self, table: &str, successor: Option<&str>) {
        for source in Vec::from_iter(of_table(&self.stored, table).map(|(source, _)| source.to_owned())) {
            if let Some((marker, successor)) = self.remove(&pair(table, &source)).zip(successor) {
                self.insert(pair(successor, &source), marker);
            }
        }
    }

    pub(super) fn stored(&self) -> &OrdMap<String, StoredMarker> {
        &self.stored
    }

    pub(super) fn insert(&mut self, key: String, marker: StoredMarker) {
        self.remove(&key);
        self.by_age.extend(marker.age.map(|age| (age, key.clone())));
        self.stored.insert(key, marker);
    }

    fn remove(&mut self, key: &str) -> Option<StoredMarker> {
        let marker = self.stored.remove(key)?;
        marker.age.and_then(|age| self.by_age.remove(&age));
        Some(marker)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_oldest_transient_markers_are_forgotten() {
        let mut markers = Markers::default();
        let marker = |source: String, is_transient| Marker { source, expected: None, position: vec![1], is_transient };
        markers.set("t", marker("file".into(), false));
        (0..=MAX_TRANSIENT).for_each(|number| markers.set("t", marker(number.to_string(), true)));
        assert_eq!(["file", "0", "1"].map(|source| markers.get("t", source).is_some()), [true, false, true]);
    }
}
