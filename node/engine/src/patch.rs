//! Patches: RFC 7386 merges, and RFC 6902 operations with `increment`, `add_create` and `swap`.

use std::collections::HashMap;

use volans_shared::plan::write::{Operation, Patch, Verb, find, pointer, position};
use volans_shared::{Collation, Error, Result, Value};

use crate::functions::compare::unordered;

/// Copying a document into itself doubles it, so a short patch could fill the memory or the stack.
const MAX_PLACED_BYTES: usize = 256 << 20;
const MAX_DEPTH: usize = 128;

/// The document as the patch leaves it.
pub fn apply(patch: &Patch, mut document: Value) -> Result<Value> {
    match patch {
        Patch::Merge(patch) => {
            merge(&mut document, patch);
            Ok(document)
        }
        Patch::Operations(operations) => {
            let mut editor = Editor { document, placed_bytes: 0 };
            for (number, operation) in (1..).zip(operations) {
                editor.perform(operation).map_err(|error| error.context(format_args!("operation {number}")))?;
            }
            Ok(editor.document)
        }
    }
}

fn merge(target: &mut Value, patch: &Value) {
    let Value::Object(changes) = patch else { return target.clone_from(patch) };
    let mut members = if let Value::Object(members) = std::mem::take(target) { members } else { Vec::new() };
    let mut pending: HashMap<&str, &Value> = changes.iter().map(|(key, change)| (key.as_str(), change)).collect();
    members.retain_mut(|(key, member)| match pending.remove(key.as_str()) {
        Some(change) => {
            merge(member, change);
            !change.is_null()
        }
        None => true,
    });
    for (key, change) in changes.iter().filter(|(key, change)| !change.is_null() && pending.contains_key(key.as_str()))
    {
        let mut member = Value::Null;
        merge(&mut member, change);
        members.push((key.clone(), member));
    }
    *target = Value::Object(members);
}

struct Editor {
    document: Value,
    placed_bytes: usize,
}

impl Editor {
    fn perform(&mut self, Operation { path, verb }: &Operation) -> Result<()> {
        match verb {
            Verb::Add(value) => self.add(path, value.clone()),
            Verb::Remove => self.remove(path).map(drop),
            Verb::Replace(value) => self.replace(path, value.clone()).map(drop),
            Verb::Move { from } => self.relocate(from, path),
            Verb::Copy { from } => {
                let value = self.at(from)?.clone();
                self.add(path, value)
            }
            Verb::Test(expected) => {
                let holds = unordered(self.at(path)?).compare(&unordered(expected), Collation::Bytes).is_eq();
                if holds { Ok(()) } else { Err(fault(path, "does not pass the test")) }
            }
            Verb::Increment(amount) => {
                let sum = sum(self.at(path)?, amount).map_err(|cause| fault(path, cause))?;
                self.replace(path, sum).map(drop)
            }
            Verb::AddCreate(value) => {
                for length in 1..path.len() {
                    if find(&self.document, &path[..length]).is_none() {
                        self.add(&path[..length], Value::Object(Vec::new()))?;
                    }
                }
                self.add(path, value.clone())
            }
            Verb::Swap { from } if from == path || find(&self.document, path).is_none() => self.relocate(from, path),
            Verb::Swap { from } if from.starts_with(path) || path.starts_with(from) => {
                Err(fault(path, "cannot be swapped with what lies inside it or around it"))
            }
            Verb::Swap { from } => {
                let first = std::mem::take(self.at(from)?);
                let second = self.replace(path, first)?;
                self.replace(from, second).map(drop)
            }
        }
    }

    fn at(&mut self, path: &[String]) -> Result<&mut Value> {
        let found = path.iter().try_fold(&mut self.document, |value, key| match value {
            Value::Object(members) => members.iter_mut().find(|(name, _)| name == key).map(|(_, member)| member),
            Value::List(items) => items.get_mut(position(key)?),
            _ => None,
        });
        found.ok_or_else(|| absent(path))
    }

    fn add(&mut self, path: &[String], value: Value) -> Result<()> {
        let Some((key, parent)) = path.split_last() else { return self.replace(path, value).map(drop) };
        self.admit(path, &value)?;
        match self.at(parent)? {
            Value::Object(members) => match members.iter_mut().find(|(name, _)| name == key) {
                Some((_, member)) => *member = value,
                None => members.push((key.clone(), value)),
            },
            Value::List(items) => {
                let at = if key == "-" { Some(items.len()) } else { position(key).filter(|at| *at <= items.len()) };
                items.insert(at.ok_or_else(|| fault(path, "is no position in its array"))?, value);
            }
            _ => return Err(fault(parent, "is neither an object nor an array")),
        }
        Ok(())
    }

    fn remove(&mut self, path: &[String]) -> Result<Value> {
        let (key, parent) = path.split_last().ok_or_else(|| fault(path, "cannot be removed by a patch"))?;
        let removed = match self.at(parent)? {
            Value::Object(members) => members.iter().position(|(name, _)| name == key).map(|at| members.remove(at).1),
            Value::List(items) => position(key).filter(|at| *at < items.len()).map(|at| items.remove(at)),
            _ => None,
        };
        removed.ok_or_else(|| absent(path))
    }

    /// Gives what was there.
    fn replace(&mut self, path: &[String], value: Value) -> Result<Value> {
        self.admit(path, &value)?;
        Ok(std::mem::replace(self.at(path)?, value))
    }

    fn relocate(&mut self, from: &[String], path: &[String]) -> Result<()> {
        if from == path {
            return self.at(from).map(drop);
        } else if path.starts_with(from) {
            return Err(fault(from, "cannot be moved into itself"));
        }
        let value = self.remove(from)?;
        self.add(path, value)
    }

    fn admit(&mut self, path: &[String], value: &Value) -> Result<()> {
        self.placed_bytes += value.weight();
        if self.placed_bytes > MAX_PLACED_BYTES {
            return Err(Error::limit(format!("a patch may place at most {} MiB of values", MAX_PLACED_BYTES >> 20)));
        } else if path.len() + depth(value) > MAX_DEPTH {
            return Err(Error::limit(format!("a patch may nest values at most {MAX_DEPTH} levels deep")));
        }
        Ok(())
    }
}

fn depth(value: &Value) -> usize {
    match value {
        Value::List(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(members) => 1 + members.iter().map(|(_, member)| depth(member)).max().unwrap_or(0),
        _ => 0,
    }
}

fn sum(value: &Value, amount: &Value) -> Result<Value, &'static str> {
    let sum = match (value, amount) {
        (Value::Int(value), Value::Int(amount)) => value.checked_add(*amount).map(Value::Int),
        _ => {
            let (value, amount) = value.as_number().zip(amount.as_number()).ok_or("is not a number")?;
            Some(value + amount).filter(|sum| sum.is_finite()).map(Value::Float)
        }
    };
    sum.ok_or("would overflow")
}

fn absent(path: &[String]) -> Error {
    fault(path, "does not exist")
}

fn fault(path: &[String], cause: &str) -> Error {
    let place = if path.is_empty() { "the document".to_owned() } else { format!("{:?}", pointer(path)) };
    Error::invalid(format!("{place} {cause}"))
}
