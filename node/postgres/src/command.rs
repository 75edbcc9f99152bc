//! Statements, sorted into those that the SQL session runs and those that belong to a connection.

use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use volans_sql::dialect::{self, ast};
use volans_sql::error::{Result, SqlError};

use crate::copy;
use crate::tokens::{self, Tokens};

/// A statement that has been parsed.
pub(crate) struct Command {
    pub(crate) action: Action,
    /// The SQL that the action runs.
    pub(crate) sql: Option<ast::Statement>,
}

#[derive(Clone)]
pub(crate) enum Action {
    /// The text held no statement.
    Nothing,
    Run,
    CopyIn(Box<copy::Target>),
    CopyOut(Box<copy::Options>),
    Declare {
        cursor: String,
        is_binary: bool,
        is_held: bool,
    },
    /// MOVE is a FETCH that sends no rows.
    Fetch {
        cursor: String,
        rows: u64,
        is_move: bool,
    },
    /// `None` stands for ALL, here and in `Deallocate`.
    Close(Option<String>),
    /// `types` selects a NULL of each declared type.
    Prepare {
        name: String,
        types: Option<Box<ast::Statement>>,
        statement: Box<ast::Statement>,
    },
    /// The SQL selects the arguments.
    Execute(String),
    Deallocate(Option<String>),
    DiscardAll,
    /// Pools send these to clear what Volans never keeps. It holds the command's tag.
    Ignore(&'static str),
}

const KEYWORDS: [&str; 10] =
    ["copy", "declare", "fetch", "move", "close", "prepare", "execute", "deallocate", "discard", "unlisten"];

/// Parses statements with semicolons between them. A syntax error in any refuses all.
pub(crate) fn parse(text: &str) -> Result<Vec<Command>> {
    let parse_all = || {
        let tokens = dialect::tokenize(text)?;
        let statements = tokens.split(|token| token.token == Token::SemiColon);
        statements.filter(|tokens| !tokens.is_empty()).map(command).collect::<Result<_>>()
    };
    parse_all().map_err(|error| error.locate(text))
}

fn command(all: &[TokenWithSpan]) -> Result<Command> {
    let mut tokens = Tokens(all);
    let Some(keyword) = tokens.any_keyword(&KEYWORDS) else {
        return Ok(Command { action: Action::Run, sql: Some(tokens.statement()?) });
    };
    let action = match keyword {
        "copy" => return copy::parse(tokens),
        "declare" => return declare(tokens),
        "execute" => return execute(tokens),
        "prepare" => return prepare(tokens).map(Command::from),
        "fetch" | "move" => fetch(&mut tokens, keyword == "move")?,
        "close" => Action::Close(name_or_all(&mut tokens)?),
        "deallocate" => {
            tokens.keyword("prepare");
            Action::Deallocate(name_or_all(&mut tokens)?)
        }
        "discard" => match tokens.any_keyword(&["all", "plans", "sequences", "temp", "temporary"]) {
            Some("all") => Action::DiscardAll,
            Some("plans") => Action::Ignore("DISCARD PLANS"),
            Some("sequences") => Action::Ignore("DISCARD SEQUENCES"),
            Some(_) => Action::Ignore("DISCARD TEMP"),
            None => return Err(tokens.unexpected()),
        },
        _ if tokens.take(&Token::Mul) => Action::Ignore("UNLISTEN"),
        _ => tokens.name().map(|_| Action::Ignore("UNLISTEN"))?,
    };
    tokens.expect_end().map(|()| action.into())
}

impl From<Action> for Command {
    fn from(action: Action) -> Self {
        Self { action, sql: None }
    }
}

fn name_or_all(tokens: &mut Tokens) -> Result<Option<String>> {
    if tokens.keyword("all") { Ok(None) } else { tokens.name().map(Some) }
}

fn declare(mut tokens: Tokens) -> Result<Command> {
    let (cursor, mut is_binary) = (tokens.name()?, false);
    while let Some(option) = tokens.any_keyword(&["binary", "insensitive", "asensitive", "no", "scroll"]) {
        match option {
            "binary" => is_binary = true,
            "no" => tokens.expect("scroll")?,
            "scroll" => return Err(SqlError::unsupported("a SCROLL cursor")),
            _ => {}
        }
    }
    tokens.expect("cursor")?;
    let hold = tokens.any_keyword(&["with", "without"]);
    hold.map_or(Ok(()), |_| tokens.expect("hold"))?;
    tokens.expect("for")?;
    let query @ ast::Statement::Query(_) = tokens.statement()? else { return Err(tokens.unexpected()) };
    Ok(Command { action: Action::Declare { cursor, is_binary, is_held: hold == Some("with") }, sql: Some(query) })
}

fn fetch(tokens: &mut Tokens, is_move: bool) -> Result<Action> {
    let backward = || SqlError::unsupported("moving a cursor other than forward");
    if tokens.any_keyword(&["prior", "first", "last", "absolute", "relative", "backward"]).is_some() {
        return Err(backward());
    }
    tokens.any_keyword(&["next", "forward"]);
    let rows = match tokens.peek() {
        Token::Minus => return Err(backward()),
        Token::Number(digits, _) => {
            let rows = digits.parse().map_err(|_| tokens.unexpected())?;
            tokens.skip();
            rows
        }
        _ if tokens.keyword("all") => u64::MAX,
        _ => 1,
    };
    if rows == 0 && !is_move {
        return Err(backward());
    }
    tokens.any_keyword(&["from", "in"]);
    Ok(Action::Fetch { cursor: tokens.name()?, rows, is_move })
}

fn prepare(mut tokens: Tokens) -> Result<Action> {
    let name = tokens.name()?;
    let types = tokens.parenthesized()?.map(null_of_each).transpose()?.map(Box::new);
    tokens.expect("as")?;
    Ok(Action::Prepare { name, types, statement: Box::new(tokens.statement()?) })
}

/// From `int, numeric(8, 2)`, makes `SELECT NULL::int, NULL::numeric(8, 2)`.
fn null_of_each(types: Tokens) -> Result<ast::Statement> {
    let null = || [tokens::keyword("NULL"), TokenWithSpan::wrap(Token::DoubleColon)];
    let (mut list, mut depth) = (Vec::from(null()), 0);
    for token in types.0 {
        list.push(token.clone());
        match token.token {
            Token::LParen => depth += 1,
            Token::RParen => depth -= 1,
            Token::Comma if depth == 0 => list.extend(null()),
            _ => {}
        }
    }
    tokens::select(list)
}

fn execute(mut tokens: Tokens) -> Result<Command> {
    let action = Action::Execute(tokens.name()?);
    let sql = tokens.parenthesized()?.map(|arguments| tokens::select(arguments.0.iter().cloned())).transpose()?;
    tokens.expect_end().map(|()| Command { action, sql })
}
