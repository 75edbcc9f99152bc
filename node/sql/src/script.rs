//! What `volans sql` needs to know of a script before it sends it: the files that it names as tables.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::ops::ControlFlow;

use crate::catalog::quoted;
use crate::dialect::ast::{self, VisitMut, VisitorMut};
use crate::dialect::{self, Name};
use crate::error::Result;

pub struct Script {
    statements: Vec<ast::Statement>,
    /// The paths in `FROM 'path'`, each once.
    pub files: BTreeSet<String>,
    pub only_reads: bool,
    /// Whether it names any relation but files and its own common table expressions.
    pub names_tables: bool,
}

/// Notes the relations that statements name, and puts tables in the place of files.
#[derive(Default)]
struct Relations<'a> {
    files: BTreeSet<String>,
    tables: BTreeSet<String>,
    common_tables: BTreeSet<String>,
    table_for: Option<&'a dyn Fn(&str) -> String>,
}

impl Script {
    pub fn parse(text: &str) -> Result<Self> {
        let mut statements = dialect::parse(text).map_err(|error| error.locate(text))?;
        let mut found = Relations::default();
        let ControlFlow::Continue(()) = statements.visit(&mut found);
        let is_reading = |statement: &ast::Statement| {
            matches!(statement, ast::Statement::Query(_) | ast::Statement::Explain { .. } | ast::Statement::Set(_))
        };
        let (only_reads, names_tables) =
            (statements.iter().all(is_reading), !found.tables.is_subset(&found.common_tables));
        Ok(Self { statements, files: found.files, only_reads, names_tables })
    }

    /// The script with a table in the place of each file. The query still knows it by the file's stem.
    pub fn with_tables(mut self, table_for: &dyn Fn(&str) -> String) -> String {
        let ControlFlow::Continue(()) =
            self.statements.visit(&mut Relations { table_for: Some(table_for), ..Relations::default() });
        self.statements.iter().map(ToString::to_string).collect::<Vec<_>>().join(";\n")
    }
}

impl VisitorMut for Relations<'_> {
    type Break = Infallible;

    fn pre_visit_query(&mut self, query: &mut ast::Query) -> ControlFlow<Infallible> {
        let common = query.with.iter().flat_map(|with| &with.cte_tables);
        self.common_tables.extend(common.map(|table| Name::from(&table.alias.name).text));
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &mut ast::TableFactor) -> ControlFlow<Infallible> {
        let ast::TableFactor::Table { name, alias, args: None, .. } = factor else { return ControlFlow::Continue(()) };
        match name.0.last().and_then(|part| part.as_ident()).cloned() {
            Some(path) if path.quote_style == Some('\'') => {
                if let Some(table_for) = self.table_for {
                    *name = vec![quoted(&table_for(&path.value))].into();
                    alias.get_or_insert_with(|| stem(&path.value));
                }
                self.files.insert(path.value);
            }
            table => self.tables.extend(table.map(|table| Name::from(&table).text)),
        }
        ControlFlow::Continue(())
    }
}

fn stem(path: &str) -> ast::TableAlias {
    let name = std::path::Path::new(path).file_name().unwrap_or_default().to_string_lossy();
    let stem = name.split('.').find(|part| !part.is_empty()).unwrap_or("file");
    ast::TableAlias { explicit: true, name: quoted(stem), columns: Vec::new(), at: None }
}
