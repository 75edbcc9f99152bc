//! Changes to applications, to the shards and collections that they hold, and to loads.

use std::collections::BTreeMap;
use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};
use volans_shared::schema::Schema;
use volans_shared::{Error, Result};

use super::{App, CATALOG, Catalog, OpenLoad, count_by_group};
use crate::base::{GroupId, Holding, NodeId, Output, Place};

/// A change whose condition does not hold gives [`Output::Unchanged`]. Stored by position: add new changes at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum AppChange {
    /// If the application has this revision, or with none, does not exist.
    Define {
        schema: Schema,
        revision: Option<u64>,
    },
    Delete {
        app: String,
        revision: u64,
    },
    /// Gives the place, old or new.
    Place {
        app: String,
        kind: Holding,
        name: String,
    },
    Remove {
        app: String,
        kind: Holding,
        name: String,
    },
    SwapTask {
        app: String,
        key: String,
        expected: Option<String>,
        new: Option<String>,
    },
    /// Gives the load's id.
    BeginLoad {
        node: NodeId,
        run: u64,
    },
    /// Gives a place for a restore to fill.
    Reserve {
        load: u64,
    },
    /// Also creates the applications that a restore has filled. Imports make objects' IDs from their load's id, so
    /// later loads count on from the last of the cluster that was backed up.
    CompleteLoad {
        load: u64,
        restored: Vec<App>,
        last_load: u64,
    },
    AbandonLoad {
        load: u64,
    },
}

impl Catalog {
    /// A refused change leaves the catalog as it was.
    pub(crate) fn change_applications(&mut self, change: AppChange) -> Result<Output> {
        match change {
            AppChange::Define { schema, revision } => self.define(schema, revision),
            AppChange::Delete { app, revision } => {
                let is_current = self.applications.get(&app).is_some_and(|app| app.revision == revision);
                Ok(Output::done_if(is_current && self.applications.remove(&app).is_some()))
            }
            AppChange::Place { app, kind, name } => self.place(app, kind, name).map(Output::Place),
            AppChange::Remove { app, kind, name } => Ok(Output::done_if(self.remove(&app, kind, &name))),
            AppChange::SwapTask { app, key, expected, new } => {
                let tasks = &mut self.app_mut(&app)?.tasks;
                if tasks.get(&key) != expected.as_ref() {
                    return Ok(Output::Unchanged);
                }
                tasks.remove(&key);
                tasks.extend(new.map(|new| (key, new)));
                Ok(Output::Done)
            }
            AppChange::BeginLoad { node, run } => {
                self.loads.last += 1;
                self.loads.open.insert(self.loads.last, OpenLoad { node, run, reserved: Vec::new() });
                Ok(Output::Id(self.loads.last))
            }
            AppChange::Reserve { load } => {
                let siblings = count_by_group(self.open_load(load)?.reserved.iter());
                let place = self.new_place(&siblings)?;
                self.open_load(load)?.reserved.push(place);
                Ok(Output::Place(place))
            }
            AppChange::CompleteLoad { load, restored, last_load } => self.complete_load(load, restored, last_load),
            AppChange::AbandonLoad { load } => {
                let was_open = self.loads.open.remove(&load).is_some();
                Ok(Output::done_if(was_open && self.loads.abandoned.insert(load)))
            }
        }
    }

    pub(super) fn app_mut(&mut self, name: &str) -> Result<&mut App> {
        self.app(name)?;
        Ok(Arc::make_mut(self.applications.entry(name.to_owned()).or_default()))
    }

    pub(super) fn define(&mut self, schema: Schema, revision: Option<u64>) -> Result<Output> {
        let old = self.applications.get(&schema.name);
        if old.map(|app| app.revision) != revision {
            return Ok(Output::Unchanged);
        }
        if let Some(name) = old.and_then(|app| app.collections.keys().find(|name| schema.table(name).is_some())) {
            return Err(name_clash(&schema.name, "collection", name));
        }
        self.put_schema(schema).implicit = false;
        Ok(Output::Done)
    }

    fn put_schema(&mut self, schema: Schema) -> &mut App {
        let revision = self.next_id();
        let app = Arc::make_mut(self.applications.entry(schema.name.clone()).or_default());
        app.revision = revision;
        Arc::make_mut(&mut app.description).schema = schema;
        app
    }

    fn place(&mut self, app: String, kind: Holding, name: String) -> Result<Place> {
        let old = match kind {
            Holding::Shard => Some(self.app(&app)?),
            Holding::Collection => self.applications.get(&app),
        };
        if let Some(place) = old.and_then(|old| old.holdings(kind).get(&name)) {
            return Ok(*place);
        }
        if kind == Holding::Collection && old.is_some_and(|old| old.description.schema.table(&name).is_some()) {
            return Err(name_clash(&app, "table", &name));
        }
        let (is_new, siblings) = (old.is_none(), count_by_group(old.into_iter().flat_map(|old| old.places())));
        let place = self.new_place(&siblings)?;
        if is_new {
            self.put_schema(Schema { name: app.clone(), ..Schema::default() }).implicit = true;
        }
        self.app_mut(&app)?.edit_holdings(kind, |holdings| holdings.insert(name, place));
        Ok(place)
    }

    /// Picks the group with the fewest of its siblings, so that one application's queries use every node.
    pub(super) fn new_place(&mut self, siblings: &BTreeMap<GroupId, usize>) -> Result<Place> {
        let all = count_by_group(self.places());
        let founded = self.groups.iter().filter(|(id, group)| **id != CATALOG && !group.voters.is_empty());
        let group = founded.map(|(id, _)| *id).min_by_key(|id| (siblings.get(id), all.get(id)));
        let group = group.ok_or_else(|| Error::unavailable("the cluster is still forming its groups"))?;
        Ok(Place { id: self.next_id(), group })
    }

    fn remove(&mut self, app_name: &str, kind: Holding, name: &str) -> bool {
        let Ok(app) = self.app_mut(app_name) else { return false };
        let existed = app.edit_holdings(kind, |holdings| holdings.remove(name)).is_some();
        if existed && kind == Holding::Shard {
            app.tables.forget_shard(name);
        }
        if app.implicit && app.collections.is_empty() {
            self.applications.remove(app_name);
        }
        existed
    }

    fn open_load(&mut self, load: u64) -> Result<&mut OpenLoad> {
        self.loads.open.get_mut(&load).ok_or_else(|| Error::conflict(format!("load {load} has ended: start again")))
    }

    pub(super) fn complete_load(&mut self, load: u64, restored: Vec<App>, last_load: u64) -> Result<Output> {
        self.open_load(load)?;
        restored.iter().try_for_each(|app| self.require_free(&app.description.schema.name))?;
        self.loads.open.remove(&load);
        self.loads.last = self.loads.last.max(last_load);
        for app in restored {
            let app = App { revision: self.next_id(), ..app };
            self.applications.insert(app.description.schema.name.clone(), Arc::new(app));
        }
        Ok(Output::Done)
    }

    /// A restore never overwrites.
    pub(crate) fn require_free(&self, app: &str) -> Result<()> {
        if self.applications.contains_key(app) {
            return Err(Error::conflict(format!("application {app} exists already: delete it before restoring it")));
        }
        Ok(())
    }
}

impl App {
    pub(crate) fn edit_holdings<T>(&mut self, kind: Holding, edit: impl FnOnce(&mut OrdMap<String, Place>) -> T) -> T {
        if kind == Holding::Shard {
            return edit(&mut self.shards);
        }
        let result = edit(&mut self.collections);
        Arc::make_mut(&mut self.description).collections = self.collections.keys().cloned().collect();
        result
    }
}

fn name_clash(app: &str, holder: &str, name: &str) -> Error {
    Error::conflict(format!(
        "application {app} has a {holder} named {name}, and a table and a collection cannot share a name"
    ))
}
