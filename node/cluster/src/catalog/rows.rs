//! The catalog as rows of the state file, so that a change writes only what it changed.
//!
//! | key | value |
//! | --- | --- |
//! | `0` | the members, and the placement of the groups |
//! | `1` | the last id that was given out, and the index of the last change |
//! | `2` | the loads |
//! | `8`, name | a user |
//! | `7` | the members' zones |
//! | `9`, id | a transaction |
//! | `16`, application, `0` | its schema and revision |
//! | `16`, application, `1` or `2`, name | the place of a shard or a collection |
//! | `16`, application, `3`, key | a task's record |
//! | `16`, application, `8` to `12`, name | what is known of its [tables](super::tables) |
//!
//! An application is its name's length, as four big-endian bytes, and then its name.

use std::sync::Arc;

use imbl::OrdMap;
use volans_shared::api::User;
use volans_shared::schema::Schema;
use volans_shared::wire::Format;
use volans_shared::{Error, Result};
use volans_store::redb::{ReadTransaction, WriteTransaction};

use super::{App, Catalog};
use crate::base::rows::{RowWriter, changes, for_each_row};

const FORMAT: Format = Format { name: "a row of the catalog", version: 2 };
const TABLE: &str = "catalog";

const MEMBERS: u8 = 0;
const COUNTERS: u8 = 1;
const LOADS: u8 = 2;
const USER: u8 = 8;
const ZONES: u8 = 7;
const TRANSACTION: u8 = 9;
const APPLICATION: u8 = 16;

const HEADER: u8 = 0;
const SHARD: u8 = 1;
const COLLECTION: u8 = 2;
const TASK: u8 = 3;

impl Catalog {
    pub(crate) fn load(transaction: &ReadTransaction) -> Result<Self> {
        let mut catalog = Self::default();
        for_each_row(transaction, TABLE, |key, value| catalog.load_row(key, value))?;
        Ok(catalog)
    }

    fn load_row(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        match key {
            [MEMBERS] => (self.members, self.last_node, self.groups) = FORMAT.decode(value)?,
            [COUNTERS] => (self.last_id, self.index) = FORMAT.decode(value)?,
            [LOADS] => self.loads = FORMAT.decode(value)?,
            [USER, ..] => {
                let user: Arc<User> = FORMAT.decode(value)?;
                self.users.insert(user.name.clone(), user);
            }
            [ZONES] => self.zones = FORMAT.decode(value)?,
            [TRANSACTION, id @ ..] => {
                let id = u64::from_be_bytes(id.try_into().map_err(|_| malformed_key())?);
                self.transactions.insert(id, FORMAT.decode(value)?);
            }
            [APPLICATION, rest @ ..] => {
                let (app, part, name) = split_key(rest).ok_or_else(malformed_key)?;
                Arc::make_mut(self.applications.entry(app.to_owned()).or_default()).load_row(part, name, value)?;
            }
            _ => return Err(malformed_key()),
        }
        Ok(())
    }

    /// Writes the rows that differ from those of `old`.
    pub(crate) fn save(&self, old: &Self, transaction: &WriteTransaction) -> Result<()> {
        let mut rows = RowWriter::open(transaction, TABLE, FORMAT)?;
        let [old_members, members] = [old, self].map(|catalog| (&catalog.members, catalog.last_node, &catalog.groups));
        rows.save(&[MEMBERS], old_members, members)?;
        rows.save(&[COUNTERS], (old.last_id, old.index), (self.last_id, self.index))?;
        rows.save(&[LOADS], &old.loads, &self.loads)?;
        rows.save_map(|name: &String| [&[USER], name.as_bytes()].concat(), &old.users, &self.users)?;
        rows.save(&[ZONES], &old.zones, &self.zones)?;
        let transaction_key = |id: &u64| [&[TRANSACTION][..], &id.to_be_bytes()].concat();
        rows.save_map(transaction_key, &old.transactions, &self.transactions)?;
        changes(&old.applications, &self.applications)
            .try_for_each(|(name, old, new)| save_app(&mut rows, name, old.map(Arc::as_ref), new.map(Arc::as_ref)))
    }
}

impl App {
    fn load_row(&mut self, part: u8, name: &str, value: &[u8]) -> Result<()> {
        match part {
            HEADER => {
                let description = Arc::make_mut(&mut self.description);
                (description.schema, self.revision, self.implicit) = FORMAT.decode(value)?;
            }
            SHARD => drop(self.shards.insert(name.to_owned(), FORMAT.decode(value)?)),
            COLLECTION => {
                self.collections.insert(name.to_owned(), FORMAT.decode(value)?);
                Arc::make_mut(&mut self.description).collections.push(name.to_owned());
            }
            TASK => drop(self.tasks.insert(name.to_owned(), FORMAT.decode(value)?)),
            _ if self.tables.load_row(FORMAT, part, name, value)? => {}
            _ => return Err(malformed_key()),
        }
        Ok(())
    }

    fn header(&self) -> (&Schema, u64, bool) {
        (&self.description.schema, self.revision, self.implicit)
    }
}

fn save_app(rows: &mut RowWriter, app: &str, old: Option<&App>, new: Option<&App>) -> Result<()> {
    match new.map(App::header) {
        None => drop(rows.remove(&key(app, HEADER, ""))?),
        Some(header) if Some(header) != old.map(App::header) => rows.put(&key(app, HEADER, ""), &header)?,
        Some(_) => {}
    }
    let absent = App::default();
    let (old, new) = (old.unwrap_or(&absent), new.unwrap_or(&absent));
    save_part(rows, app, SHARD, &old.shards, &new.shards)?;
    save_part(rows, app, COLLECTION, &old.collections, &new.collections)?;
    new.tables.save(&old.tables, rows, |part, name| key(app, part, name))?;
    save_part(rows, app, TASK, &old.tasks, &new.tasks)
}

fn save_part<V: serde::Serialize + PartialEq>(
    rows: &mut RowWriter,
    app: &str,
    part: u8,
    old: &OrdMap<String, V>,
    new: &OrdMap<String, V>,
) -> Result<()> {
    rows.save_map(|name: &String| key(app, part, name), old, new)
}

fn key(app: &str, part: u8, name: &str) -> Vec<u8> {
    [&[APPLICATION][..], &(app.len() as u32).to_be_bytes(), app.as_bytes(), &[part], name.as_bytes()].concat()
}

fn split_key(key: &[u8]) -> Option<(&str, u8, &str)> {
    let (length, rest) = key.split_first_chunk()?;
    let (app, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
    let (&part, name) = rest.split_first()?;
    Some((str::from_utf8(app).ok()?, part, str::from_utf8(name).ok()?))
}

fn malformed_key() -> Error {
    Error::damaged("a key of the catalog is malformed")
}

#[cfg(test)]
mod tests {
    use volans_store::redb::backends::InMemoryBackend;
    use volans_store::redb::{Database, ReadableDatabase};

    use super::*;
    use crate::base::Holding;
    use crate::catalog::{Addresses, AppChange, MemberChange};

    fn random_change(random: &mut fastrand::Rng, catalog: &Catalog) -> AppChange {
        let (app, name) = (format!("app{}", random.u8(..40)), format!("name{}", random.u8(..30)));
        let revision = catalog.applications.get(&app).map(|app| app.revision);
        let kind = if random.bool() { Holding::Shard } else { Holding::Collection };
        match random.u8(..10) {
            0 | 1 => AppChange::Define { schema: Schema { name: app, ..Schema::default() }, revision },
            2 => AppChange::Delete { app, revision: revision.unwrap_or(0) },
            3 => AppChange::Remove { app, kind, name },
            4 => AppChange::SwapTask { app, key: name, expected: None, new: Some("record".into()) },
            5 => AppChange::BeginLoad { node: 1, run: 1 },
            _ => AppChange::Place { app, kind, name },
        }
    }

    #[test]
    fn the_rows_give_back_the_catalog_after_any_changes() {
        let database = Database::builder().create_with_backend(InMemoryBackend::new()).unwrap();
        let (mut random, mut saved, mut catalog) =
            (fastrand::Rng::with_seed(1), Catalog::default(), Catalog::default());
        catalog.change_members(MemberChange::Join { token: 1, addresses: Addresses::default() }).unwrap();
        catalog.change_members(MemberChange::Moved { group: 1, version: 1, index: 0 }).unwrap();
        for _ in 0..150 {
            for _ in 0..random.u8(1..8) {
                let change = random_change(&mut random, &catalog);
                catalog.change_applications(change).ok();
            }
            let transaction = database.begin_write().unwrap();
            catalog.save(&saved, &transaction).unwrap();
            transaction.commit().unwrap();
            saved = catalog.clone();
            assert_eq!(Catalog::load(&database.begin_read().unwrap()).unwrap(), catalog);
        }
        assert!(catalog.applications.len() > 20);
    }
}
