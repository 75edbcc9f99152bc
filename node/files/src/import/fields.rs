//! Gives each column of each file its field: one of the table's, one that an earlier file brought, or a new one.

use std::collections::{HashMap, HashSet};

use volans_shared::schema::{ID_FIELD, Table};
use volans_shared::{Error, Result, suggest};

use super::survey::Survey;
use crate::infer::Profile;
use crate::names;
use crate::read::MAX_COLUMNS;
use crate::settings::Settings;

/// A field, and the columns that fill it.
pub(super) struct FieldSources<'a> {
    pub(super) name: String,
    pub(super) columns: Vec<FileColumn<'a>>,
}

pub(super) struct FileColumn<'a> {
    pub(super) file: usize,
    pub(super) name: &'a str,
    pub(super) profile: &'a Profile,
}

/// A column called `_ID` keeps that name, as all do in a collection.
pub(super) fn gather<'a>(
    surveys: &'a [Survey],
    table: Option<&Table>,
    settings: &Settings,
    notices: &mut Vec<String>,
) -> Result<Vec<FieldSources<'a>>> {
    let mut fields: Vec<FieldSources<'a>> = Vec::new();
    // A column that an earlier file had fills the same field, wherever it stands in this one.
    let mut field_of: HashMap<&str, usize> = HashMap::new();
    for (file, survey) in surveys.iter().enumerate() {
        let columns = survey.summary.columns.iter().enumerate().filter(|(at, column)| !is_filler(*at, column, survey));
        let columns = Vec::from_iter(columns.map(|(at, (name, profile))| (at, FileColumn { file, name, profile })));
        let new = Vec::from_iter(columns.iter().filter(|(_, column)| !field_of.contains_key(column.name)));
        let taken = columns.iter().filter_map(|(_, column)| Some(fields[*field_of.get(column.name)?].name.clone()));
        let names = if settings.collection {
            new.iter().map(|(_, column)| column.name.to_owned()).collect()
        } else {
            name_fields(&new, taken.collect(), &fields, table, notices)
        };
        for ((_, column), name) in new.into_iter().zip(names) {
            let at = fields.iter().position(|field| field.name == name).unwrap_or(fields.len());
            fields.extend((at == fields.len()).then(|| FieldSources { name, columns: Vec::new() }));
            field_of.insert(column.name, at);
        }
        for (_, column) in columns {
            fields[field_of[column.name]].columns.push(column);
        }
        if fields.len() > MAX_COLUMNS {
            return Err(Error::limit(format!("the files have more than the limit of {MAX_COLUMNS} different columns")));
        }
    }
    Ok(fields)
}

/// The field's name for each of a file's columns that no earlier file had. `taken` are the fields of its other columns.
fn name_fields(
    columns: &[&(usize, FileColumn<'_>)],
    mut taken: HashSet<String>,
    fields: &[FieldSources<'_>],
    table: Option<&Table>,
    notices: &mut Vec<String>,
) -> Vec<String> {
    let cleaned = |(position, column): &&(usize, FileColumn<'_>)| match column.name {
        ID_FIELD => ID_FIELD.to_owned(),
        name => names::identifier(name, &names::unnamed(*position)),
    };
    let mut names: Vec<String> = columns.iter().map(cleaned).collect();
    let wanted: HashSet<String> = names.iter().cloned().collect();
    let declared = table.iter().flat_map(|table| &table.fields).map(|field| field.name.as_str());
    let known: Vec<&str> = declared.chain(fields.iter().map(|field| field.name.as_str())).collect();
    // Of names that clean up alike, the one that needed no cleaning goes without a number.
    let mut order = Vec::from_iter(0..columns.len());
    order.sort_by_key(|at| names[*at] != columns[*at].1.name);
    for at in order {
        let (own, column) = (&names[at], columns[at].1.name);
        let is_free = |name: &str| {
            let mut others = fields.iter().filter(|field| field.name == name).flat_map(|field| &field.columns);
            !taken.contains(name) && !others.any(|other| have_other_units(column, other.name))
        };
        // A name that differs from a known one only in case is that one.
        let is_alike = |alike: &&&str| alike.eq_ignore_ascii_case(own) && !wanted.contains(**alike) && is_free(alike);
        let alike = if known.contains(&own.as_str()) { None } else { known.iter().find(is_alike) };
        let mut numbered = (2..).map(|number: usize| format!("{own}_{number}")).filter(|name| !wanted.contains(name));
        let name = match alike {
            Some(alike) => (*alike).to_owned(),
            None if is_free(own) => own.clone(),
            None => {
                let name = numbered.find(|name| is_free(name)).unwrap_or_default();
                let advice = "a later import must have such columns in the same order (--columns)";
                notices
                    .push(format!("the column {column:?} fills {name}, since another is called {own} too; {advice}"));
                name
            }
        };
        taken.insert(name.clone());
        names[at] = name;
    }
    names
}

/// Whether names such as `Fee ($)` and `Fee (€)` differ in the very signs that cleaning drops.
fn have_other_units(left: &str, right: &str) -> bool {
    let signs = |name: &str| name.replace(|sign: char| sign.is_alphanumeric() || " _-.,:/()[]".contains(sign), "");
    let (left, right) = (signs(left), signs(right));
    left != right && !left.is_empty() && !right.is_empty()
}

/// Whether a column has no values and no reason to be: it has no name, or it is a null where others have an object.
fn is_filler(position: usize, (name, profile): &(String, Profile), survey: &Survey) -> bool {
    let is_parent = |(other, _): &(String, Profile)| other.strip_prefix(name).is_some_and(|rest| rest.starts_with('.'));
    let summary = &survey.summary;
    profile.is_empty()
        && ((*name == names::unnamed(position) && summary.rows > 0) || summary.columns.iter().any(is_parent))
}

/// The field that an option means, by its name or its column's.
pub(super) fn find(fields: &[FieldSources<'_>], name: &str, option: &str) -> Result<usize> {
    let by_column = || fields.iter().position(|field| field.columns.iter().any(|column| column.name == name));
    let in_any_case = || fields.iter().position(|field| field.name.eq_ignore_ascii_case(name));
    fields.iter().position(|field| field.name == name).or_else(by_column).or_else(in_any_case).ok_or_else(|| {
        Error::invalid(suggest::unknown("column", name, fields.iter().map(|field| field.name.as_str()))).context(option)
    })
}
