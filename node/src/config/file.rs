//! The settings file. Its keys are turned into flags, so that each setting is declared, parsed and checked once.

use std::ffi::OsString;
use std::path::Path;

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, CommandFactory, Parser};
use toml::{Table, Value};
use volans_shared::{Error, Result, suggest};

use super::Config;

impl Config {
    /// Fills in from the file, if one is named, whatever the flags and variables behind `given` left unsaid.
    pub(crate) fn with_file(self, given: &ArgMatches) -> Result<Self> {
        let Some(path) = &self.config else { return Ok(self) };
        // With the program's name skipped, `serve` takes its place.
        read(path, given, std::env::args_os().skip(1)).map_err(|error| error.context(path.display()))
    }
}

fn read(path: &Path, given: &ArgMatches, arguments: impl Iterator<Item = OsString>) -> Result<Config> {
    let text = std::fs::read_to_string(path).map_err(Error::invalid)?;
    let table: Table = text.parse().map_err(Error::invalid)?;
    let command = Config::command();
    let settings = || command.get_arguments().filter(|setting| setting.get_id() != "config");
    let mut arguments: Vec<_> = arguments.collect();
    for (name, value) in table.iter().flat_map(|(key, value)| entries(key, value)) {
        let Some(setting) = settings().find(|setting| setting.get_long() == Some(&name)) else {
            return Err(Error::invalid(suggest::unknown("setting", &name, settings().filter_map(Arg::get_long))));
        };
        if given.value_source(setting.get_id().as_str()).is_none_or(|source| source == ValueSource::DefaultValue) {
            arguments.extend(flags(&name, value)?.into_iter().map(OsString::from));
        }
    }
    Config::try_parse_from(arguments).map_err(|error| first_line(&error))
}

/// `raw_size` in the section `[bullet]` is the setting `bullet-raw-size`.
fn entries<'a>(key: &str, value: &'a Value) -> Vec<(String, &'a Value)> {
    match value {
        Value::Table(section) => {
            section.iter().flat_map(|(inner, value)| entries(&format!("{key}-{inner}"), value)).collect()
        }
        _ => vec![(key.replace('_', "-"), value)],
    }
}

fn flags(name: &str, value: &Value) -> Result<Vec<String>> {
    Ok(match value {
        Value::Boolean(false) => Vec::new(),
        Value::Boolean(true) => vec![format!("--{name}")],
        Value::String(text) => vec![format!("--{name}={text}")],
        Value::Integer(number) => vec![format!("--{name}={number}")],
        Value::Array(items) => items.iter().map(|item| flags(name, item)).collect::<Result<Vec<_>>>()?.concat(),
        _ => return Err(Error::invalid(format!("{name} takes text, a whole number, true or false"))),
    })
}

/// What clap found wrong, without its advice on usage.
pub(super) fn first_line(error: &clap::Error) -> Error {
    Error::invalid(error.to_string().lines().next().unwrap_or_default().trim_start_matches("error: "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sample_files_are_valid() {
        let given = Config::command().get_matches_from(["serve"]);
        for name in ["local", "node1", "node2", "node3"] {
            let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../configs/{name}.toml"));
            read(&path, &given, ["serve".into()].into_iter()).unwrap().check().unwrap();
        }
    }
}
