//! What an import understood, and a query to try.

use std::io::{self, Write};
use std::time::Duration;

use indicatif::HumanCount;
use volans_shared::api::import::{FieldReport, FileReport, Report};
use volans_shared::render::printable;

use crate::cli::Connect;

const FILES_SHOWN: usize = 10;

/// Tells the user something beside the result.
pub(crate) fn notify(notice: &str) {
    // With standard error closed, there is nobody to tell.
    let _ = writeln!(io::stderr(), "note: {}", printable(notice));
}

pub(super) fn print(report: &Report, into: &str, is_collection: bool, elapsed: Duration, connect: &Connect) {
    let mut lines: Vec<String> = report.files.iter().take(FILES_SHOWN).map(file).collect();
    if report.files.len() > FILES_SHOWN {
        lines.push(format!("and {} more files", report.files.len() - FILES_SHOWN));
    }
    let width = report.fields.iter().map(|field| field.name.chars().count()).max().unwrap_or(0);
    lines.extend(report.fields.iter().map(|field| format!("  {:width$}  {}", field.name, describe(field, report))));
    let (rows, seconds) = (HumanCount(report.rows), elapsed.as_secs_f64());
    let shards = match report.shards.as_slice() {
        [] => String::new(),
        [only] => format!(", shard {only}"),
        [first, .., last] => format!(", {} shards from {first} to {last}", report.shards.len()),
    };
    let unit = if report.rows == 1 { "row" } else { "rows" };
    lines.push(format!("Imported {rows} {unit} into {into}{shards}, in {seconds:.1} s."));
    let place: Vec<_> = connect.flags().iter().map(|(flag, value)| format!(" --{flag} {}", word(value))).collect();
    lines.push(format!("Try: volans query {}{}{}", word(into), sample_query(report, is_collection), place.concat()));
    // The rows are stored, whether or not this can be shown.
    let _ = lines.iter().try_for_each(|line| writeln!(io::stdout(), "{}", printable(line)));
}

pub(super) fn print_followed(rows: u64, into: &str) {
    let unit = if rows == 1 { "row" } else { "rows" };
    // The rows are stored, whether or not this can be shown.
    let _ = writeln!(io::stdout(), "Imported {} {unit} into {}.", HumanCount(rows), printable(into));
}

fn file(file: &FileReport) -> String {
    let separator = file.separator.map(|separator| match separator {
        '\t' => "separator tab".to_owned(),
        other => format!("separator '{other}'"),
    });
    let facts = [file.compression.clone(), Some(file.format.clone()), file.encoding.clone(), separator];
    format!("{}: {}", file.name, facts.into_iter().flatten().collect::<Vec<_>>().join(", "))
}

fn describe(field: &FieldReport, report: &Report) -> String {
    let facts = [
        Some(field.ty.clone()),
        field.many.then(|| "multi-valued".to_owned()),
        (report.id.as_ref() == Some(&field.name)).then(|| "the ID".to_owned()),
        (field.column != field.name).then(|| format!("from \"{}\"", field.column)),
    ];
    facts.into_iter().flatten().collect::<Vec<_>>().join(", ")
}

fn sample_query(report: &Report, is_collection: bool) -> String {
    if is_collection {
        return " --jql '/* | limit 10'".to_owned();
    }
    let mut groups = report.fields.iter().filter(|field| field.ty == "TEXT" && report.id.as_ref() != Some(&field.name));
    let groups = groups.next().map(|field| format!(" -g 'TOP(10,{})'", field.name));
    format!(" -m 'COUNT(*)'{}", groups.unwrap_or_default())
}

/// The text as one word of a shell command.
fn word(text: &str) -> String {
    let is_plain = text.chars().all(|character| character.is_alphanumeric() || "_-./:".contains(character));
    if is_plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
