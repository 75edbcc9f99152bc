//! The extended query protocol: Parse, Bind, Describe, Execute and Close.

use pgwire::messages::data::{NoData, ParameterDescription};
use pgwire::messages::extendedquery::{
    Bind, BindComplete, Close, CloseComplete, Describe, Execute, Parse, ParseComplete, TARGET_TYPE_BYTE_PORTAL,
    TARGET_TYPE_BYTE_STATEMENT,
};
use volans_sql::dialect::OutputColumn;
use volans_sql::error::SqlError;
use volans_sql::types::SqlType;

use super::Connection;
use super::portal::{Formats, Portal, Progress, row_description};
use super::statement::Statement;
use crate::command::{self, Action};
use crate::state;
use crate::wire::{Failure, Format, Result};

impl Connection<'_> {
    pub(super) async fn parse(&mut self, Parse { name, query, type_oids, .. }: Parse) -> Result<()> {
        if name.is_none() {
            self.statements.remove("");
        }
        let mut commands = command::parse(&query)?;
        if commands.len() > 1 {
            return Err(SqlError::syntax("cannot insert multiple commands into a prepared statement").into());
        }
        let declared = type_oids.into_iter().map(declared_type).collect::<Result<Vec<_>>>()?;
        let statement = self.plan(commands.pop().unwrap_or(Action::Nothing.into()), query.into(), &declared).await?;
        self.statements.add(name.unwrap_or_default(), statement)?;
        self.output.send(ParseComplete::new())
    }

    pub(super) async fn bind(&mut self, bind: Bind) -> Result<()> {
        if bind.portal_name.is_none() {
            self.portals.remove("");
        }
        let statement = self.statements.get(bind.statement_name.as_deref().unwrap_or_default())?;
        let (given, needed) = (bind.parameters.len(), statement.parameters.len());
        if given != needed {
            let message = format!("bind message supplies {given} parameters, but the statement requires {needed}");
            return Err(SqlError::new(state::PROTOCOL_VIOLATION, message).into());
        }
        let formats = Format::each(&bind.parameter_format_codes, given, "parameters")?;
        let cells: Vec<_> = bind.parameters.iter().map(|bytes| bytes.as_deref()).zip(formats).collect();
        let progress = Progress::Bound(self.bind_values(&statement, &cells).await?);
        let portal =
            Portal { statement, formats: Formats::Asked(bind.result_column_format_codes), progress, is_held: false };
        self.columns(&portal.statement).map(|columns| portal.formats.each(columns.len())).transpose()?;
        self.portals.add(bind.portal_name.unwrap_or_default(), portal)?;
        self.output.send(BindComplete::new())
    }

    pub(super) fn describe(&mut self, describe: &Describe) -> Result<()> {
        let name = describe.name.as_deref().unwrap_or_default();
        let description = match describe.target_type {
            TARGET_TYPE_BYTE_STATEMENT => {
                let statement = self.statements.get(name)?;
                self.output.send(ParameterDescription::new(statement.parameters.iter().map(SqlType::oid).collect()))?;
                self.columns(&statement).map(|columns| row_description(&columns, &vec![Format::Text; columns.len()]))
            }
            TARGET_TYPE_BYTE_PORTAL => {
                let portal = self.portals.get(name)?;
                let columns = match &portal.progress {
                    Progress::Open(cursor) => Some(cursor.columns.clone()),
                    _ => self.columns(&portal.statement),
                };
                columns
                    .map(|columns| {
                        portal.formats.each(columns.len()).map(|formats| row_description(&columns, &formats))
                    })
                    .transpose()?
            }
            other => return Err(Failure::protocol(format!("invalid DESCRIBE message subtype {other}"))),
        };
        match description {
            Some(description) => self.output.send(description),
            None => self.output.send(NoData::new()),
        }
    }

    pub(super) async fn execute(&mut self, Execute { name, max_rows, .. }: Execute) -> Result<()> {
        let name = name.unwrap_or_default();
        let mut portal = self.portals.take(&name)?;
        self.run(&mut portal, u64::try_from(max_rows).ok().filter(|rows| *rows > 0).unwrap_or(u64::MAX)).await?;
        self.portals.put_back(name, portal);
        Ok(())
    }

    pub(super) fn close(&mut self, close: &Close) -> Result<()> {
        let name = close.name.as_deref().unwrap_or_default();
        match close.target_type {
            TARGET_TYPE_BYTE_STATEMENT => self.statements.remove(name),
            TARGET_TYPE_BYTE_PORTAL => self.portals.remove(name),
            other => return Err(Failure::protocol(format!("invalid CLOSE message subtype {other}"))),
        }
        self.output.send(CloseComplete::new())
    }

    /// The columns of the rows that a statement gives, if it gives rows.
    pub(super) fn columns(&self, statement: &Statement) -> Option<Vec<OutputColumn>> {
        match &statement.action {
            Action::Run => statement.columns().map(<[_]>::to_vec),
            Action::Execute(name) => self.statements.get(name).ok()?.columns().map(<[_]>::to_vec),
            Action::Fetch { cursor, is_move: false, .. } => match &self.portals.get(cursor).ok()?.progress {
                Progress::Open(cursor) => Some(cursor.columns.clone()),
                _ => None,
            },
            _ => None,
        }
    }
}

/// `None` if the client leaves the type to the server.
fn declared_type(oid: u32) -> Result<Option<SqlType>> {
    match SqlType::from_oid(oid) {
        None if oid != 0 => Err(SqlError::unsupported(format!("a parameter of the type with OID {oid}")).into()),
        ty => Ok(ty.filter(|ty| *ty != SqlType::Unknown)),
    }
}
