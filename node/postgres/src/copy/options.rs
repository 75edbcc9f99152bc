//! COPY's syntax: what is copied, and in which format.

use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use volans_sql::dialect::Name;
use volans_sql::dialect::ast::{Ident, ObjectName};
use volans_sql::error::{Result, SqlError};

use crate::command::{Action, Command};
use crate::state;
use crate::tokens::{self, Tokens};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Layout {
    #[default]
    Text,
    Csv,
    Binary,
}

#[derive(Clone)]
pub(crate) struct Options {
    pub(crate) layout: Layout,
    pub(crate) delimiter: u8,
    pub(crate) null: String,
    pub(crate) header: bool,
    pub(crate) quote: u8,
    pub(crate) escape: u8,
    pub(crate) force_quote: Columns,
    pub(crate) force_not_null: Columns,
    pub(crate) force_null: Columns,
}

/// What COPY FROM fills.
#[derive(Clone)]
pub(crate) struct Target {
    pub(crate) table: ObjectName,
    /// Empty for all.
    pub(crate) columns: Vec<Ident>,
    pub(crate) options: Options,
}

/// The columns that an option names.
#[derive(Clone, Default)]
pub(crate) enum Columns {
    #[default]
    None,
    All,
    Named(Vec<Ident>),
}

/// The options as they were written.
#[derive(Default)]
struct Given {
    layout: Layout,
    delimiter: Option<u8>,
    null: Option<String>,
    header: bool,
    quote: Option<u8>,
    escape: Option<u8>,
    force_quote: Columns,
    force_not_null: Columns,
    force_null: Columns,
}

/// Parses what follows the word COPY.
pub(crate) fn parse(mut tokens: Tokens) -> Result<Command> {
    if let Some(query) = tokens.parenthesized()? {
        tokens.expect("to")?;
        return Ok(Command { action: Action::CopyOut(options(tokens)?.into()), sql: Some(query.statement()?) });
    }
    let (start, mut table) = (tokens.0, vec![tokens.identifier()?]);
    while tokens.take(&Token::Period) {
        table.push(tokens.identifier()?);
    }
    let name = &start[..start.len() - tokens.0.len()];
    let list = tokens.parenthesized()?;
    let columns = list.map_or(Ok(Vec::new()), |list| list.into_list(Tokens::identifier))?;
    if tokens.keyword("from") {
        return Ok(Action::CopyIn(Box::new(Target { table: table.into(), columns, options: options(tokens)? })).into());
    }
    tokens.expect("to")?;
    let list = list.map_or_else(|| vec![TokenWithSpan::wrap(Token::Mul)], |list| list.0.to_vec());
    let query = tokens::select(list.into_iter().chain([tokens::keyword("FROM")]).chain(name.iter().cloned()))?;
    Ok(Command { action: Action::CopyOut(options(tokens)?.into()), sql: Some(query) })
}

/// Parses what follows FROM or TO.
fn options(mut tokens: Tokens) -> Result<Options> {
    if tokens.any_keyword(&["stdin", "stdout"]).is_none() {
        tokens.keyword("program");
        tokens.string()?;
        let error = SqlError::new(state::INSUFFICIENT_PRIVILEGE, "COPY cannot use the server's files or programs");
        return Err(error.with_hint("Use STDIN or STDOUT, as psql's \\copy does."));
    }
    tokens.keyword("with");
    let mut given = Given::default();
    match tokens.parenthesized()? {
        Some(list) => drop(list.into_list(|tokens| given.read(tokens))?),
        // Before PostgreSQL 9.0, options had neither parentheses nor commas.
        None => {
            while !tokens.is_empty() {
                given.read(&mut tokens)?;
            }
        }
    }
    tokens.expect_end()?;
    given.check()
}

impl Given {
    fn read(&mut self, tokens: &mut Tokens) -> Result<()> {
        let unknown = tokens.unexpected();
        let mut option = tokens.name()?;
        if option == "force" {
            while let Some(word) = tokens.any_keyword(&["quote", "not", "null"]) {
                option = format!("{option}_{word}");
            }
        }
        tokens.keyword("as");
        match option.as_str() {
            "format" => self.layout = layout(&word(tokens)?)?,
            "csv" | "binary" => self.layout = layout(&option)?,
            "delimiter" => self.delimiter = Some(character(tokens, &option)?),
            "quote" => self.quote = Some(character(tokens, &option)?),
            "escape" => self.escape = Some(character(tokens, &option)?),
            "null" => self.null = Some(tokens.string()?),
            "header" => self.header = boolean(tokens, &option)?,
            // Freezing is a matter of PostgreSQL's vacuum.
            "freeze" => drop(boolean(tokens, &option)?),
            "force_quote" => self.force_quote = Columns::read(tokens)?,
            "force_not_null" => self.force_not_null = Columns::read(tokens)?,
            "force_null" => self.force_null = Columns::read(tokens)?,
            "encoding" if word(tokens)?.replace(['-', '_'], "") == "utf8" => {}
            "encoding" => return Err(SqlError::unsupported("an encoding other than UTF8")),
            "where" | "default" | "on_error" => {
                return Err(SqlError::unsupported(format!("COPY with {}", option.to_uppercase())));
            }
            _ => return Err(unknown),
        }
        Ok(())
    }

    fn check(self) -> Result<Options> {
        let Self { layout, delimiter, null, header, quote, escape, force_quote, force_not_null, force_null } = self;
        let is_csv = layout == Layout::Csv;
        let forces = [&force_quote, &force_not_null, &force_null].iter().any(|set| !matches!(set, Columns::None));
        if layout == Layout::Binary && (delimiter.is_some() || null.is_some() || header) {
            return Err(SqlError::syntax("cannot specify DELIMITER, NULL or HEADER in BINARY mode"));
        }
        if !is_csv && (quote.is_some() || escape.is_some() || forces) {
            return Err(SqlError::unsupported("QUOTE, ESCAPE or FORCE outside CSV mode"));
        }
        let delimiter = delimiter.unwrap_or(if is_csv { b',' } else { b'\t' });
        let null = null.unwrap_or_else(|| if is_csv { "" } else { "\\N" }.to_owned());
        let quote = quote.unwrap_or(b'"');
        let is_escape = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"\\.".contains(&byte);
        if if is_csv { delimiter == quote } else { is_escape(delimiter) } {
            return Err(invalid(format!("COPY delimiter cannot be \"{}\"", char::from(delimiter))));
        }
        if null.bytes().any(|byte| [b'\n', b'\r', delimiter].contains(&byte) || is_csv && byte == quote) {
            return Err(invalid("COPY's NULL must not hold a line break, the delimiter or the quote".into()));
        }
        let escape = escape.unwrap_or(quote);
        Ok(Options { layout, delimiter, null, header, quote, escape, force_quote, force_not_null, force_null })
    }
}

impl Columns {
    fn read(tokens: &mut Tokens) -> Result<Self> {
        if tokens.take(&Token::Mul) {
            return Ok(Self::All);
        }
        match tokens.parenthesized()? {
            Some(list) => list.into_list(Tokens::identifier).map(Self::Named),
            None => tokens.list(Tokens::identifier).map(Self::Named),
        }
    }

    /// For each of the copied columns, whether it is one of these.
    pub(super) fn among(&self, copied: &[String]) -> Result<Vec<bool>> {
        let mut chosen = vec![matches!(self, Self::All); copied.len()];
        let Self::Named(names) = self else { return Ok(chosen) };
        for name in names.iter().map(Name::from) {
            let unknown = || SqlError::new(state::UNDEFINED_COLUMN, format!("column \"{}\" is not copied", name.text));
            chosen[name.find(copied.iter().map(String::as_str)).ok_or_else(unknown)?] = true;
        }
        Ok(chosen)
    }
}

fn invalid(message: String) -> SqlError {
    SqlError::new(state::INVALID_PARAMETER_VALUE, message)
}

fn layout(name: &str) -> Result<Layout> {
    match name {
        "text" => Ok(Layout::Text),
        "csv" => Ok(Layout::Csv),
        "binary" => Ok(Layout::Binary),
        _ => Err(invalid(format!("COPY format \"{name}\" not recognized"))),
    }
}

/// A word, which may be written as a string.
fn word(tokens: &mut Tokens) -> Result<String> {
    Ok(tokens.string().or_else(|_| tokens.name())?.to_ascii_lowercase())
}

fn character(tokens: &mut Tokens, option: &str) -> Result<u8> {
    match tokens.string()?.as_bytes() {
        [byte] if !b"\r\n".contains(byte) => Ok(*byte),
        _ => Err(invalid(format!("COPY {option} must be a single one-byte character, and no line break"))),
    }
}

/// True if the value is left out.
fn boolean(tokens: &mut Tokens, option: &str) -> Result<bool> {
    let value = match tokens.peek() {
        Token::Number(digits, _) => {
            tokens.skip();
            digits.clone()
        }
        _ => match tokens.any_keyword(&["true", "false", "on", "off", "match"]) {
            Some(word) => word.to_owned(),
            None => tokens.string().unwrap_or_else(|_| "true".to_owned()),
        },
    };
    match value.to_ascii_lowercase().as_str() {
        "true" | "on" | "1" => Ok(true),
        "false" | "off" | "0" => Ok(false),
        "match" => Err(SqlError::unsupported("COPY with HEADER MATCH")),
        _ => Err(SqlError::syntax(format!("{option} requires a Boolean value"))),
    }
}
