//! BEGIN, COMMIT, ROLLBACK and savepoints.
//!
//! Each statement commits by itself. A transaction block exists for the sake of drivers, which open one as a matter of
//! course. It restores settings and refuses statements after an error, as PostgreSQL's does, but it cannot undo a write.

use super::Session;
use crate::catalog::Settings;
use crate::dialect::{Name, ast};
use crate::error::{Result, SqlError, state};
use crate::tag::Tag;

const NO_ACTIVE_TRANSACTION: &str = "25P01";
const INVALID_SAVEPOINT: &str = "3B001";
const MAX_SAVEPOINTS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Transaction {
    Idle,
    Open,
    Failed,
}

pub(super) struct Block {
    pub(super) is_read_only: bool,
    has_failed: bool,
    start: Mark,
    savepoints: Vec<(String, Mark)>,
    /// The settings that SET LOCAL has changed, which end with the block.
    pub(super) local_settings: Vec<String>,
}

/// A point that ROLLBACK can be asked to return to.
#[derive(Clone)]
struct Mark {
    writes: u64,
    settings: Settings,
}

impl Session {
    pub fn transaction(&self) -> Transaction {
        match &self.block {
            None => Transaction::Idle,
            Some(block) if block.has_failed => Transaction::Failed,
            Some(_) => Transaction::Open,
        }
    }

    /// Tells the session of an error that it did not see itself, such as one in a stream of rows.
    pub fn fail(&mut self) {
        if let Some(block) = &mut self.block {
            block.has_failed = true;
        }
    }

    fn mark(&self) -> Mark {
        Mark { writes: self.client.writes(), settings: self.settings() }
    }

    pub(super) fn begin(&mut self, modes: &[ast::TransactionMode]) -> Result<()> {
        let is_read_only = read_only(modes)?.unwrap_or_else(|| self.settings().is_read_only());
        if self.block.is_some() {
            self.client.notice("there is already a transaction in progress");
            return Ok(());
        }
        let (savepoints, local_settings) = Default::default();
        self.block = Some(Block { is_read_only, has_failed: false, start: self.mark(), savepoints, local_settings });
        Ok(())
    }

    pub(super) fn commit(&mut self) -> Result<Tag> {
        match self.block.take() {
            Some(block) if block.has_failed => self.return_to(block.start),
            Some(block) => {
                let mut settings = self.client.settings.lock();
                block.local_settings.iter().try_for_each(|name| settings.reset(name, &block.start.settings))?;
                Ok(Tag::new("COMMIT"))
            }
            None => Ok(self.outside_a_block("COMMIT")),
        }
    }

    pub(super) fn rollback(&mut self, savepoint: Option<&ast::Ident>) -> Result<Tag> {
        let Some(savepoint) = savepoint else {
            return self
                .block
                .take()
                .map_or_else(|| Ok(self.outside_a_block("ROLLBACK")), |block| self.return_to(block.start));
        };
        let (block, at) = self.find_savepoint(savepoint)?;
        block.savepoints.truncate(at + 1);
        block.has_failed = false;
        let mark = block.savepoints[at].1.clone();
        self.return_to(mark)
    }

    pub(super) fn savepoint(&mut self, name: &ast::Ident) -> Result<()> {
        let mark = self.mark();
        let block = self.open_block()?;
        if block.savepoints.len() >= MAX_SAVEPOINTS {
            let message = format!("a transaction has at most {MAX_SAVEPOINTS} savepoints at once");
            return Err(SqlError::new(state::PROGRAM_LIMIT_EXCEEDED, message));
        }
        block.savepoints.push((Name::from(name).text, mark));
        Ok(())
    }

    pub(super) fn release(&mut self, name: &ast::Ident) -> Result<()> {
        self.find_savepoint(name).map(|(block, at)| block.savepoints.truncate(at))
    }

    fn open_block(&mut self) -> Result<&mut Block> {
        let message = "savepoints can only be used in transaction blocks";
        self.block.as_mut().ok_or_else(|| SqlError::new(NO_ACTIVE_TRANSACTION, message))
    }

    fn find_savepoint(&mut self, name: &ast::Ident) -> Result<(&mut Block, usize)> {
        let (name, block) = (Name::from(name).text, self.open_block()?);
        match block.savepoints.iter().rposition(|(known, _)| *known == name) {
            Some(at) => Ok((block, at)),
            None => Err(SqlError::new(INVALID_SAVEPOINT, format!("savepoint \"{name}\" does not exist"))),
        }
    }

    fn outside_a_block(&self, command: &'static str) -> Tag {
        self.client.notice("there is no transaction in progress");
        Tag::new(command)
    }

    fn return_to(&self, mark: Mark) -> Result<Tag> {
        *self.client.settings.lock() = mark.settings;
        let what = match self.client.writes() - mark.writes {
            0 => return Ok(Tag::new("ROLLBACK")),
            1 => "1 write was committed, and stays".to_owned(),
            writes => format!("{writes} writes were committed, and stay"),
        };
        Err(SqlError::new(state::FEATURE_NOT_SUPPORTED, format!("the transaction cannot be rolled back: {what}"))
            .with_detail("In Volans each statement commits by itself, whole or not at all."))
    }
}

/// Whether the modes ask for READ ONLY or READ WRITE, if for either.
pub(super) fn read_only(modes: &[ast::TransactionMode]) -> Result<Option<bool>> {
    use ast::TransactionIsolationLevel::{ReadCommitted, ReadUncommitted};
    let mut asked = None;
    for mode in modes {
        match mode {
            ast::TransactionMode::AccessMode(access) => asked = Some(*access == ast::TransactionAccessMode::ReadOnly),
            ast::TransactionMode::IsolationLevel(ReadCommitted | ReadUncommitted) => {}
            ast::TransactionMode::IsolationLevel(level) => {
                return Err(SqlError::unsupported(format!("the isolation level {level}"))
                    .with_detail("Each statement reads a snapshot of its own, as in READ COMMITTED."));
            }
        }
    }
    Ok(asked)
}
