//! Gives each column of each file its field: one of the table's, one that an earlier file brought, or a new one.

use std::collections::HashSet;

use volans_shared::schema::{ID_FIELD, Table};
use volans_shared::{Error, Result, suggest};

use super::survey::Survey;
use crate::infer::Evidence;
use crate::names;
use crate::read::MAX_COLUMNS;

/// A field, and the columns that fill it.
pub(super) struct Gathered<'a> {
    pub(super) name: String,
    pub(super) columns: Vec<FileColumn<'a>>,
}

pub(super) struct FileColumn<'a> {
    pub(super) file: usize,
    pub(super) name: &'a str,
    pub(super) evidence: &'a Evidence,
}

/// A column called `_ID` keeps that name, as all do with `keeps_names`.
pub(super) fn gather<'a>(surveys: &'a [Survey], table: Option<&Table>, keeps_names: bool) -> Result<Vec<Gathered<'a>>> {
    let mut fields: Vec<Gathered<'a>> = Vec::new();
    for (file, survey) in surveys.iter().enumerate() {
        let columns = survey.columns.iter().enumerate().filter(|(at, column)| !is_filler(*at, column, survey));
        let columns: Vec<(usize, &(String, Evidence))> = columns.collect();
        let wanted = |(position, (name, _)): &(usize, &(String, Evidence))| match &**name {
            _ if keeps_names || name == ID_FIELD => (name.clone(), true),
            name => {
                let identifier = names::identifier(name, &names::unnamed(*position));
                (identifier.clone(), identifier == name)
            }
        };
        let own = distinct_but_for_kept(columns.iter().map(wanted).collect());
        let declared = table.iter().flat_map(|table| &table.fields).map(|field| field.name.clone());
        let known: Vec<String> = declared.chain(fields.iter().map(|field| field.name.clone())).collect();
        let mut taken: HashSet<&String> = own.iter().collect();
        for ((_, (name, evidence)), own) in columns.into_iter().zip(&own) {
            // A name that differs from a known one only in case is that one.
            let alike =
                known.iter().filter(|alike| !keeps_names && alike.eq_ignore_ascii_case(own) && !known.contains(own));
            let field = alike.into_iter().find(|alike| taken.insert(alike)).unwrap_or(own);
            let at = fields.iter().position(|other| other.name == *field).unwrap_or(fields.len());
            if at == fields.len() {
                fields.push(Gathered { name: field.clone(), columns: Vec::new() });
            }
            fields[at].columns.push(FileColumn { file, name, evidence });
        }
        if fields.len() > MAX_COLUMNS {
            return Err(Error::limit(format!("the files have more than the limit of {MAX_COLUMNS} different columns")));
        }
    }
    Ok(fields)
}

/// Whether a column has no values and no reason to be: it has no name, or it is a null where others have an object.
fn is_filler(position: usize, (name, evidence): &(String, Evidence), survey: &Survey) -> bool {
    let is_parent =
        |(other, _): &(String, Evidence)| other.strip_prefix(name).is_some_and(|rest| rest.starts_with('.'));
    evidence.is_empty()
        && ((*name == names::unnamed(position) && survey.rows() > 0) || survey.columns.iter().any(is_parent))
}

/// Numbers the repeats. Of equal names, the one that was kept as the file has it goes without a number.
fn distinct_but_for_kept(mut wanted: Vec<(String, bool)>) -> Vec<String> {
    let mut order: Vec<usize> = (0..wanted.len()).collect();
    order.sort_by_key(|at| !wanted[*at].1);
    let numbered = names::distinct(order.iter().map(|at| wanted[*at].0.clone()));
    for (at, name) in order.into_iter().zip(numbered) {
        wanted[at].0 = name;
    }
    wanted.into_iter().map(|(name, _)| name).collect()
}

/// The field that an option means, by its name or its column's.
pub(super) fn find(fields: &[Gathered<'_>], name: &str, option: &str) -> Result<usize> {
    let by_column = || fields.iter().position(|field| field.columns.iter().any(|column| column.name == name));
    let in_any_case = || fields.iter().position(|field| field.name.eq_ignore_ascii_case(name));
    fields.iter().position(|field| field.name == name).or_else(by_column).or_else(in_any_case).ok_or_else(|| {
        Error::invalid(suggest::unknown("column", name, fields.iter().map(|field| field.name.as_str()))).context(option)
    })
}
