//! What a stage needs beside its rows: the join tables of earlier stages, and the front end's functions.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use volans_columns::{Array, Chunk};
use volans_shared::{Error, Result};

use crate::JoinTable;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Inputs {
    joins: BTreeMap<usize, Arc<JoinTable>>,
    /// Each node attaches its own.
    #[serde(skip)]
    functions: Option<Arc<PreparedFunctions>>,
}

/// Reads the functions of [`Scalar::Call`](volans_shared::plan::Scalar::Call).
pub trait Functions: Send + Sync {
    fn prepare(&self, function: &[u8]) -> Result<Arc<dyn BatchFunction>>;
}

pub trait BatchFunction: Send + Sync {
    /// One value for each row of `args`, which depends on nothing but that row.
    fn call(&self, args: &Chunk) -> Result<Array>;
}

/// Prepares each function once, however many parts call it.
struct PreparedFunctions {
    functions: Arc<dyn Functions>,
    prepared: Mutex<HashMap<Vec<u8>, Arc<dyn BatchFunction>>>,
}

impl Inputs {
    pub fn insert(&mut self, stage: usize, table: Arc<JoinTable>) {
        self.joins.insert(stage, table);
    }

    #[must_use]
    pub fn with_functions(self, functions: Arc<dyn Functions>) -> Self {
        Self { functions: Some(Arc::new(PreparedFunctions { functions, prepared: Mutex::default() })), ..self }
    }

    pub(crate) fn join(&self, stage: usize) -> Result<&JoinTable> {
        let missing =
            || Error::internal(format!("the plan looks up stage {stage}, which gave no join table before it"));
        self.joins.get(&stage).map(Arc::as_ref).ok_or_else(missing)
    }

    pub(crate) fn function(&self, function: &[u8]) -> Result<Arc<dyn BatchFunction>> {
        let missing = || Error::internal("the plan calls a function, and this node has none");
        let PreparedFunctions { functions, prepared } = &**self.functions.as_ref().ok_or_else(missing)?;
        let mut prepared = prepared.lock();
        if let Some(known) = prepared.get(function) {
            return Ok(known.clone());
        }
        let new = functions.prepare(function)?;
        prepared.insert(function.to_vec(), new.clone());
        Ok(new)
    }
}

impl std::fmt::Debug for PreparedFunctions {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("PreparedFunctions")
    }
}
