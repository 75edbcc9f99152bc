//! The statements that concern only the session: SET, SHOW, RESET and those of transactions.

use super::transaction::read_only;
use super::{Executed, Rows, Session};
use crate::define::unsupported;
use crate::dialect::{OutputColumn, ast};
use crate::error::Result;
use crate::statement::{text_column, text_rows};
use crate::tag::Tag;

pub(super) fn is_control(statement: &ast::Statement) -> bool {
    use ast::Statement::{
        Analyze, Commit, ReleaseSavepoint, Reset, Rollback, Savepoint, Set, ShowVariable, StartTransaction, Vacuum,
    };
    matches!(statement, Set(_) | Reset(_) | ShowVariable { .. } | Analyze(_) | Vacuum(_))
        || matches!(statement, StartTransaction { .. } | Commit { .. } | Rollback { .. })
        || matches!(statement, Savepoint { .. } | ReleaseSavepoint { .. })
}

impl Session {
    pub(super) fn control(&mut self, statement: &ast::Statement) -> Result<Executed> {
        use ast::Statement;
        let tag = |command| move |()| Tag::new(command);
        Ok(Executed::Done(match statement {
            Statement::ShowVariable { variable } => {
                let (columns, texts): (Vec<_>, Vec<_>) = self.show(variable)?.into_iter().unzip();
                return Ok(Executed::Rows(Rows::of_texts(Tag::new("SHOW"), columns, text_rows(&texts)?)));
            }
            Statement::Set(set) => self.set_by(set).map(tag("SET"))?,
            Statement::Reset(reset) => match &reset.reset {
                ast::Reset::ConfigurationParameter(name) => self.assign(&setting_name(name), None, false),
                _ => {
                    self.reset_all();
                    Ok(())
                }
            }
            .map(tag("RESET"))?,
            Statement::StartTransaction { modes, begin, .. } => {
                self.begin(modes).map(tag(if *begin { "BEGIN" } else { "START TRANSACTION" }))?
            }
            Statement::Commit { chain: false, .. } => self.commit()?,
            Statement::Rollback { chain: false, savepoint } => self.rollback(savepoint.as_ref())?,
            Statement::Savepoint { name } => self.savepoint(name).map(tag("SAVEPOINT"))?,
            Statement::ReleaseSavepoint { name } => self.release(name).map(tag("RELEASE"))?,
            // Tables are measured when a query is planned, and compacted as they are written.
            Statement::Analyze(_) => Tag::new("ANALYZE"),
            Statement::Vacuum(_) => Tag::new("VACUUM"),
            other => return Err(unsupported(other)),
        }))
    }

    pub(super) fn control_columns(&self, statement: &ast::Statement) -> Result<Option<Vec<OutputColumn>>> {
        let ast::Statement::ShowVariable { variable } = statement else { return Ok(None) };
        Ok(Some(self.show(variable)?.into_iter().map(|(column, _)| column).collect()))
    }

    fn show(&self, words: &[ast::Ident]) -> Result<Vec<(OutputColumn, Vec<String>)>> {
        let settings = self.settings();
        let words: Vec<String> = words.iter().map(|word| word.value.to_lowercase()).collect();
        let (name, value) = match words.join(" ").as_str() {
            "all" => {
                let (names, values) = settings.all().into_iter().map(|(a, b)| (a.to_owned(), b.to_owned())).unzip();
                return Ok(vec![(text_column("name"), names), (text_column("setting"), values)]);
            }
            "time zone" => settings.show("timezone")?,
            "transaction isolation level" => settings.show("transaction_isolation")?,
            "transaction_read_only" => {
                let is_read_only = self.require_usable(true).is_err();
                (words.concat(), if is_read_only { "on" } else { "off" }.to_owned())
            }
            _ => settings.show(&words.join("."))?,
        };
        Ok(vec![(text_column(&name), vec![value])])
    }

    fn set_by(&mut self, set: &ast::Set) -> Result<()> {
        match set {
            ast::Set::SingleAssignment { scope, variable, values, .. } => {
                self.assign(&setting_name(variable), value_text(values), *scope == Some(ast::ContextModifier::Local))
            }
            ast::Set::SetTimeZone { local, value } => {
                let zone = value_text(std::slice::from_ref(value)).filter(|zone| !zone.eq_ignore_ascii_case("local"));
                self.assign("timezone", zone, *local)
            }
            ast::Set::SetNames { charset_name, .. } => self.set("client_encoding", &charset_name.value),
            ast::Set::SetTransaction { modes, snapshot: None, session } => match (read_only(modes)?, &mut self.block) {
                (Some(asked), _) if *session => self.set("default_transaction_read_only", &asked.to_string()),
                (Some(asked), Some(block)) => {
                    block.is_read_only = asked;
                    Ok(())
                }
                _ => Ok(()),
            },
            other => Err(unsupported(other)),
        }
    }

    /// With no value, the setting returns to its default.
    fn assign(&mut self, name: &str, value: Option<String>, is_local: bool) -> Result<()> {
        if is_local && self.block.is_none() {
            self.client.notice("SET LOCAL can only be used in transaction blocks");
            return Ok(());
        }
        match value {
            Some(value) => self.set(name, &value)?,
            None => self.client.settings.lock().reset(name, &self.defaults)?,
        }
        if let Some(block) = &mut self.block {
            block.local_settings.retain(|known| known != name);
            block.local_settings.extend(is_local.then(|| name.to_owned()));
        }
        Ok(())
    }
}

fn setting_name(path: &ast::ObjectName) -> String {
    let parts: Vec<_> = path.0.iter().filter_map(|part| part.as_ident()).map(|part| part.value.as_str()).collect();
    parts.join(".").to_lowercase()
}

/// `None` for DEFAULT.
fn value_text(values: &[ast::Expr]) -> Option<String> {
    let text = |value: &ast::Expr| match value {
        ast::Expr::Identifier(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case("default") => None,
        ast::Expr::Value(literal) => Some(literal.value.clone().into_string().unwrap_or_else(|| literal.to_string())),
        other => Some(other.to_string()),
    };
    Some(values.iter().map(text).collect::<Option<Vec<_>>>()?.join(", "))
}
