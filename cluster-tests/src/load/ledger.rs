//! What is known of the writes to one shard or collection, and so what a read of it may give.

use std::collections::{BTreeMap, BTreeSet};

/// A read's answer: for each write that it shows, how many of that write's records.
pub type Seen = BTreeMap<u64, u64>;

/// Writes are numbered from 0. One that was not acknowledged may appear at any later time, or never.
#[derive(Default)]
pub(super) struct Ledger {
    /// The records in each write that was sent.
    sent: Vec<u64>,
    acknowledged: BTreeSet<u64>,
    /// The writes that every later read must show: those that were published, and those that a read has shown.
    due: BTreeSet<u64>,
}

impl Ledger {
    /// Gives the write its number.
    pub(super) fn send(&mut self, records: u64) -> u64 {
        self.sent.push(records);
        self.sent.len() as u64 - 1
    }

    pub(super) fn acknowledge(&mut self, write: u64) {
        self.acknowledged.insert(write);
    }

    /// Every write that has been acknowledged is now visible. The caller must be the only writer.
    pub(super) fn publish(&mut self) {
        self.due.extend(self.acknowledged.difference(&self.due).copied().collect::<Vec<_>>());
    }

    pub(super) fn due(&self) -> BTreeSet<u64> {
        self.due.clone()
    }

    /// How many writes were acknowledged, and how many others were sent.
    pub(super) fn counts(&self) -> (usize, usize) {
        (self.acknowledged.len(), self.sent.len() - self.acknowledged.len())
    }

    /// Judges a read that began when `due` was due.
    pub(super) fn judge(&mut self, due: &BTreeSet<u64>, seen: &Seen) -> Result<(), String> {
        if let Some(write) = due.iter().find(|write| !seen.contains_key(write)) {
            return Err(format!("write {write} is lost, or the read is stale"));
        }
        for (&write, &records) in seen {
            let sent = self.sent.get(write as usize).ok_or(format!("write {write} was never sent"))?;
            if records != *sent {
                return Err(format!("write {write} shows {records} records, and had {sent}"));
            }
        }
        self.due.extend(seen.keys());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_wrong_answer_is_caught() {
        let mut ledger = Ledger::default();
        let (acknowledged, unknown) = (ledger.send(5), ledger.send(5));
        ledger.acknowledge(acknowledged);
        let mut judge = |publish: bool, seen: &[(u64, u64)]| {
            if publish {
                ledger.publish();
            }
            ledger.judge(&ledger.due(), &seen.iter().copied().collect())
        };
        assert_eq!(judge(false, &[]), Ok(()));
        assert!(judge(true, &[]).unwrap_err().contains("lost"));
        assert!(judge(true, &[(acknowledged, 4)]).unwrap_err().contains("shows 4"));
        assert!(judge(true, &[(acknowledged, 10)]).unwrap_err().contains("shows 10"));
        assert!(judge(true, &[(acknowledged, 5), (7, 5)]).unwrap_err().contains("never sent"));
        assert_eq!(judge(true, &[(acknowledged, 5)]), Ok(()));
        assert_eq!(judge(true, &[(acknowledged, 5), (unknown, 5)]), Ok(()));
        assert!(judge(true, &[(acknowledged, 5)]).unwrap_err().contains("stale"));
    }
}
