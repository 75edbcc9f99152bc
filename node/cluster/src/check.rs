//! Verifies a data folder that no node is using: every log entry, page of state, document, segment and batch.

use std::path::Path;
use std::sync::Arc;

use volans_shared::{Error, Result};
use volans_store::{Folder, RealDisk};

use crate::base::{DiskSpace, GroupId, Holding};
use crate::catalog::{CATALOG, Catalog};
use crate::collection::Collections;
use crate::machine::{Machine, State, Submission};
use crate::membership::identity::Identity;

const CACHE_BYTES: usize = 16 << 20;

#[derive(Debug, Default)]
pub struct Checked {
    /// How many segments and batches were read.
    pub files: u64,
    pub bytes: u64,
    /// Each names its file, and its shard if it has one.
    pub faults: Vec<Error>,
}

/// An error means that the folder could not be checked at all. It blocks.
pub fn check(path: &Path) -> Result<Checked> {
    if !Folder::is_at(path)? {
        return Err(Error::not_found(format!("{} is not a data folder of Volans", path.display())));
    }
    let folder = Arc::new(Folder::open(path, Arc::new(RealDisk))?);
    let (groups, mut catalog) = (folder.groups()?, Arc::default());
    let mut checked = Checked { bytes: folder.used_bytes(), ..Checked::default() };
    for &group in &groups {
        if let Err(fault) = check_group(&folder, group, &mut catalog, &mut checked) {
            checked.faults.push(fault.context(format!("group {group}")));
        }
    }
    match Identity::read(&folder) {
        Ok(Some(identity)) => {
            let held = catalog.groups.iter().filter(|(_, placement)| placement.voters.contains(&identity.node));
            let missing = held.map(|(group, _)| *group).chain([CATALOG]).filter(|group| !groups.contains(group));
            checked.faults.extend(missing.map(|group| Error::damaged(format!("the folder groups/{group} is missing"))));
        }
        Ok(None) => checked.faults.push(Error::damaged("the file `identity` is missing")),
        Err(fault) => checked.faults.push(fault),
    }
    Ok(checked)
}

/// The catalog is checked first, and then names the shards of the others.
fn check_group(folder: &Arc<Folder>, group: GroupId, catalog: &mut Arc<Catalog>, checked: &mut Checked) -> Result<()> {
    let (log, state, files) = folder.open_group(group, CACHE_BYTES)?;
    state.verify()?;
    let machine = Machine::open(state, files, DiskSpace::new(folder.clone(), 0))?;
    machine.require_no_gap_to(&log, group)?;
    let state = machine.state().clone();
    if group == CATALOG {
        *catalog = state.catalog.clone();
    }
    for (app_name, app) in &catalog.applications {
        for (name, place) in app.shards.iter().filter(|(_, place)| place.group == group) {
            let faults = check_shard(&machine, &state, place.id, &mut checked.files);
            checked.faults.extend(faults.into_iter().map(|fault| fault.context(format!("shard {name} of {app_name}"))));
        }
        for (name, place) in app.holdings(Holding::Collection).iter().filter(|(_, place)| place.group == group) {
            let fault = machine.read(|transaction| Collections::verify(transaction, place.id)).err();
            checked.faults.extend(fault.map(|fault| fault.context(format!("collection {name} of {app_name}"))));
        }
    }
    volans_raft::check_log::<Submission>(&log)
}

fn check_shard(machine: &Machine, state: &State, id: u64, files: &mut u64) -> Vec<Error> {
    let Some(shard) = state.shards.get(&id) else { return Vec::new() };
    let needed = shard.files_needed(|file| machine.has(file));
    let check = |id| match machine.files.get(id) {
        Some(file) => {
            *files += 1;
            file.verify().err()
        }
        // A segment that has a recipe is built at the next start.
        None => shard.recipe(id).is_none().then(|| Error::damaged(format!("its file {id} is missing"))),
    };
    needed.into_iter().filter_map(check).collect()
}
