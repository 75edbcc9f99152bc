//! CREATE and DROP DATABASE. A database is an application.

use volans_shared::api::Application;
use volans_shared::schema::Schema;
use volans_shared::{Error, ErrorKind};

use super::Definer;
use crate::catalog::DEFAULT_DATABASE;
use crate::client::{no_such_database, readable_databases};
use crate::dialect::{Name, ast};
use crate::error::{Result, SqlError, state};
use crate::tag::Tag;

impl Definer<'_> {
    pub(super) async fn create_database(&self, path: &ast::ObjectName, may_exist: bool) -> Result<Tag> {
        let name = database_name(path)?;
        self.client.require_write(&name.text)?;
        let is_taken = self.find_database(&name).await?.is_some() || name.text == DEFAULT_DATABASE;
        if is_taken || !self.define(&name.text).await? {
            let message = format!("database \"{}\" already exists", name.text);
            if !may_exist {
                return Err(SqlError::new(state::DUPLICATE_DATABASE, message).at(name.span));
            }
            self.client.notice(format!("{message}, skipping"));
        }
        Ok(Tag::new("CREATE DATABASE"))
    }

    pub(super) async fn drop_database(&self, paths: &[ast::ObjectName], may_lack: bool) -> Result<Tag> {
        let [path] = paths else { return Err(SqlError::syntax("DROP DATABASE takes one name")) };
        let name = database_name(path)?;
        let found = self.find_database(&name).await?;
        self.client.require_write(found.as_ref().unwrap_or(&name.text))?;
        let has_no_key = |application: &Application| match application.schema.key {
            Some(_) => {
                Err(Error::new(ErrorKind::Forbidden, "the application has a key: delete it through Doradus's route"))
            }
            None => Ok(()),
        };
        match found {
            Some(found) if self.client.node().delete_application(&found, has_no_key).await? => {
                self.client.note_write();
                self.client.audit(&found, "drop database", &found);
            }
            _ if may_lack => self.client.notice(format!("{}, skipping", no_such_database(&name.text))),
            _ => return Err(no_such_database(&name.text).at(name.span)),
        }
        Ok(Tag::new("DROP DATABASE"))
    }

    /// Makes the default database when the first thing is created in it.
    pub(super) async fn ensure_database(&self) -> Result<()> {
        if self.run.snapshot.is_none() {
            self.define(&self.client.database).await?;
        }
        Ok(())
    }

    async fn find_database(&self, name: &Name) -> Result<Option<String>> {
        let mut known = readable_databases(self.client.node(), &self.client.user, &self.run.request).await?;
        Ok(name.find(known.iter().map(String::as_str)).map(|at| known.swap_remove(at)))
    }

    /// False if the application was there already.
    async fn define(&self, name: &str) -> Result<bool> {
        let empty = |old: Option<&Application>| match old {
            Some(_) => Err(Error::conflict("the application exists")),
            None => Ok(Schema { name: name.to_owned(), ..Schema::default() }),
        };
        match self.client.node().define_application(name, empty).await {
            Ok(_) => {
                self.client.note_write();
                Ok(true)
            }
            Err(error) if error.kind == ErrorKind::Conflict => Ok(false),
            Err(error) => Err(error.into()),
        }
    }
}

/// The name is also a part of HTTP routes, and so must be one that an application may have.
fn database_name(path: &ast::ObjectName) -> Result<Name> {
    let name = match path.0.as_slice() {
        [part] if let Some(name) = part.as_ident() => Name::from(name),
        _ => return Err(SqlError::syntax(format!("{path} is no name of a database"))),
    };
    let is_plain = name.text.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    if !is_plain {
        let rule = "a database's name begins with a letter, and has only letters, digits and underscores";
        return Err(SqlError::new(state::INVALID_NAME, rule).at(name.span));
    }
    Ok(name)
}
