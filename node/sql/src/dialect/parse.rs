//! Text to syntax trees, within limits that keep every later step quick and its stack bounded.

use datafusion::sql::sqlparser::ast::Statement;
use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::{Parser, ParserError};
use datafusion::sql::sqlparser::tokenizer::{Location, Span, Token, TokenWithSpan, Tokenizer};

use super::STACK_BYTES;
use crate::error::{Result, SqlError, state};

/// The most bytes in one text of statements.
pub const MAX_STATEMENT_BYTES: usize = 16 << 20;

/// How deep parentheses, brackets and CASE may nest.
pub const MAX_NESTING: usize = 100;

/// The most operators and keywords that may lie on one path of the syntax tree, as in a long chain of ORs.
pub const MAX_OPERATORS: usize = 4000;

/// Forms of PostgreSQL's that the parser does not read, by two words that they have in a row.
const REFUSED: [(&str, &str, &str); 7] = [
    ("EXCLUDE", "CURRENT", "EXCLUDE in a window frame"),
    ("EXCLUDE", "GROUP", "EXCLUDE in a window frame"),
    ("EXCLUDE", "TIES", "EXCLUDE in a window frame"),
    ("DEPTH", "FIRST", "SEARCH in a recursive query"),
    ("BREADTH", "FIRST", "SEARCH in a recursive query"),
    ("ROWS", "FROM", "ROWS FROM"),
    ("BETWEEN", "SYMMETRIC", "BETWEEN SYMMETRIC"),
];

/// Parses statements that semicolons part. Errors have their position.
pub fn parse(text: &str) -> Result<Vec<Statement>> {
    let mut tokens = tokenize(text)?;
    let mut statements = Vec::new();
    while let Some(end) = tokens.iter().rposition(|token| token.token != Token::SemiColon) {
        tokens.truncate(end + 1);
        let start = tokens.iter().rposition(|token| token.token == Token::SemiColon).map_or(0, |at| at + 1);
        statements.push(tokens.split_off(start));
    }
    statements.into_iter().rev().map(|tokens| parse_tokens(tokens).map_err(|error| error.locate(text))).collect()
}

/// The tokens of a text, without spaces and comments.
pub fn tokenize(text: &str) -> Result<Vec<TokenWithSpan>> {
    if text.len() > MAX_STATEMENT_BYTES {
        let message = format!("the statement has {} bytes, and the limit is {MAX_STATEMENT_BYTES}", text.len());
        return Err(SqlError::new(state::PROGRAM_LIMIT_EXCEEDED, message).with_hint("Load many rows with COPY."));
    }
    let mut tokens = Tokenizer::new(&PostgreSqlDialect {}, text).tokenize_with_location().map_err(|error| {
        SqlError::syntax(format!("syntax error: {}", error.message))
            .at(Span::new(error.location, error.location))
            .locate(text)
    })?;
    tokens.retain(|token| !matches!(token.token, Token::Whitespace(_)));
    Ok(tokens)
}

/// Parses the tokens of one statement. An error gets its position from [`SqlError::locate`].
pub fn parse_tokens(tokens: Vec<TokenWithSpan>) -> Result<Statement> {
    check_depth(&tokens)?;
    let refused = tokens.windows(2).find_map(|pair| {
        let (.., what) =
            REFUSED.iter().find(|(first, second, _)| is_word(&pair[0], first) && is_word(&pair[1], second))?;
        Some(SqlError::unsupported(what).at(pair[0].span))
    });
    stacker::maybe_grow(STACK_BYTES / 4, STACK_BYTES, || {
        let dialect = PostgreSqlDialect {};
        let mut parser = Parser::new(&dialect)
            .with_recursion_limit(3 * MAX_NESTING)
            .with_tokens_with_locations(respell(mark_lists(tokens)));
        let parsed = parser.parse_statement().and_then(|statement| match parser.peek_token_ref().token {
            Token::EOF => Ok(statement),
            _ => parser.expected_ref("end of statement", parser.peek_token_ref()),
        });
        parsed.map_err(|error| refused.unwrap_or_else(|| describe(error, &parser)))
    })
}

fn is_word(token: &TokenWithSpan, wanted: &str) -> bool {
    matches!(&token.token, Token::Word(word) if word.quote_style.is_none() && word.value.eq_ignore_ascii_case(wanted))
}

/// The parser takes `IN ((SELECT …), 2)` for a subquery. A `coalesce` around the first item shows it a list.
fn mark_lists(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let (mut open, mut out) = (Vec::new(), Vec::with_capacity(tokens.len()));
    for token in tokens {
        let made = |made| TokenWithSpan::new(made, token.span);
        // The parenthesis that the token before this one closed.
        let closed = out.last().filter(|last: &&TokenWithSpan| last.token == Token::RParen).and_then(|_| open.pop());
        if let Some(start) = closed
            && !matches!(token.token, Token::RParen | Token::Word(_))
            && after_parenthesis(&out[..start], "IN")
            && (is_word(&out[start + 1], "SELECT") || is_word(&out[start + 1], "WITH"))
        {
            out.splice(start..start, [Token::make_keyword("coalesce"), Token::LParen].map(made));
            out.push(made(Token::RParen));
        }
        if token.token == Token::LParen {
            open.push(out.len());
        }
        out.push(token);
    }
    out
}

/// Gives forms that the parser lacks the spelling of ones that it has.
fn respell(tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let mut out: Vec<TokenWithSpan> = Vec::with_capacity(tokens.len());
    let mut tokens = tokens.into_iter().peekable();
    while let Some(token) = tokens.next() {
        let word = |text| TokenWithSpan::new(Token::make_keyword(text), token.span);
        let after = |wanted| out.last().is_some_and(|last| is_word(last, wanted));
        let begins_query = out.last().is_none_or(|last| last.token == Token::LParen)
            || ["UNION", "INTERSECT", "EXCEPT"].into_iter().any(after);
        if is_word(&token, "TABLE") && begins_query {
            out.extend([word("SELECT"), TokenWithSpan::new(Token::Mul, token.span), word("FROM")]);
        } else if is_word(&token, "ISNULL")
            && !after("AS")
            && tokens.peek().is_none_or(|next| next.token != Token::LParen)
        {
            out.extend([word("IS"), word("NULL")]);
        } else if is_word(&token, "FROM") && ["BOTH", "LEADING", "TRAILING"].into_iter().any(after) {
            out.extend([TokenWithSpan::new(Token::SingleQuotedString(" ".to_owned()), token.span), token]);
        } else if is_word(&token, "ON")
            && tokens.peek().is_some_and(|next| is_word(next, "CONFLICT"))
            && ends_in_select_list(&out)
        {
            // The parser would take ON for the last column's name.
            out.extend([word("WHERE"), word("TRUE"), token]);
        } else if let Some(parts) = without_sign(&token.token) {
            out.extend(parts.map(|part| TokenWithSpan::new(part, token.span)));
        } else if !(is_word(&token, "ONLY") && (after("FROM") || after("JOIN"))
            || is_word(&token, "FROM") && after_parenthesis(&out, "TRIM"))
        {
            out.push(token);
        }
    }
    out
}

fn ends_in_select_list(before: &[TokenWithSpan]) -> bool {
    const CLAUSES: [&str; 9] = ["SELECT", "FROM", "WHERE", "GROUP", "HAVING", "ORDER", "LIMIT", "OFFSET", "VALUES"];
    let mut depth = 0i32;
    let last_clause = before.iter().rev().take_while(|token| !is_word(token, "CONFLICT")).find(|token| {
        depth += i32::from(token.token == Token::RParen) - i32::from(token.token == Token::LParen);
        depth == 0 && CLAUSES.iter().any(|clause| is_word(token, clause))
    });
    last_clause.is_some_and(|token| is_word(token, "SELECT"))
}

fn after_parenthesis(before: &[TokenWithSpan], function: &str) -> bool {
    matches!(before, [.., name, last] if last.token == Token::LParen && is_word(name, function))
}

/// Parts `->-` into its operator and the sign of what follows.
fn without_sign(token: &Token) -> Option<[Token; 2]> {
    let Token::CustomBinaryOperator(text) = token else { return None };
    let operator = match text.strip_suffix(['-', '+'])? {
        "->" => Token::Arrow,
        "->>" => Token::LongArrow,
        "<<" => Token::ShiftLeft,
        ">>" => Token::ShiftRight,
        "<>" => Token::Neq,
        "<=" => Token::LtEq,
        ">=" => Token::GtEq,
        "<" => Token::Lt,
        ">" => Token::Gt,
        _ => return None,
    };
    Some([operator, if text.ends_with('-') { Token::Minus } else { Token::Plus }])
}

fn too_complex(message: String, span: Span) -> SqlError {
    SqlError::new(state::STATEMENT_TOO_COMPLEX, message).at(span)
}

/// The operators seen so far between one pair of parentheses.
#[derive(Default)]
struct Group {
    is_case: bool,
    /// Those of the current item of a list.
    chain: usize,
    /// Set operations and joins, which chain across commas.
    clauses: usize,
    /// The depth of the deepest group within the current item, and of the deepest earlier item.
    inner: usize,
    earlier: usize,
}

impl Group {
    fn depth(&self) -> usize {
        self.clauses + self.earlier.max(self.chain + self.inner)
    }
}

/// Bounds the depth of the tree before it is built. The parser reads `a + b + c` in a loop, so its own limit does not
/// see such chains, yet dropping one recurses.
fn check_depth(tokens: &[TokenWithSpan]) -> Result<()> {
    let (mut outer, mut group) = (Vec::<Group>::new(), Group::default());
    let mut negations = 0;
    for token in tokens {
        let keyword = if let Token::Word(word) = &token.token { word.keyword } else { Keyword::NoKeyword };
        match (&token.token, keyword) {
            (Token::LParen | Token::LBracket | Token::LBrace, _) | (_, Keyword::CASE) => {
                group.chain += 1;
                outer.push(std::mem::replace(
                    &mut group,
                    Group { is_case: keyword == Keyword::CASE, ..Group::default() },
                ));
            }
            (Token::RParen | Token::RBracket | Token::RBrace, _) | (_, Keyword::END) => {
                if (keyword == Keyword::END) == group.is_case
                    && let Some(around) = outer.pop()
                {
                    group = Group { inner: around.inner.max(group.depth()), ..around };
                }
            }
            (Token::Comma, _) | (_, Keyword::WHEN) => {
                group = Group { earlier: group.earlier.max(group.chain + group.inner), chain: 0, inner: 0, ..group };
            }
            (_, Keyword::UNION | Keyword::INTERSECT | Keyword::EXCEPT | Keyword::MINUS) => {
                let earlier = group.earlier.max(group.chain + group.inner);
                group = Group { clauses: group.clauses + 4, earlier, chain: 0, inner: 0, ..group };
            }
            (Token::Word(_), Keyword::NoKeyword)
            | (Token::Number(..) | Token::SingleQuotedString(_) | Token::Period, _) => {}
            _ => group.chain += 1,
        }
        // The parser would take a NOT past its own limit for a column's name.
        negations = if keyword == Keyword::NOT { negations + 1 } else { 0 };
        if outer.len() + negations > MAX_NESTING {
            return Err(too_complex(format!("the statement nests deeper than {MAX_NESTING} levels"), token.span));
        }
        if group.depth() > MAX_OPERATORS {
            return Err(too_complex(format!("the statement chains more than {MAX_OPERATORS} operators"), token.span));
        }
    }
    Ok(())
}

fn describe(error: ParserError, parser: &Parser<'_>) -> SqlError {
    let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error else {
        return too_complex(
            format!("the statement nests deeper than {MAX_NESTING} levels"),
            parser.get_current_token().span,
        );
    };
    // The parser tells the place only in its message.
    let located = message.rsplit_once(" at Line: ").and_then(|(message, place)| {
        let (line, column) = place.split_once(", Column: ")?;
        Some((message, Location::new(line.parse().ok()?, column.parse().ok()?)))
    });
    let tokens = || (0..).map(|n| parser.token_at(n)).take_while(|token| token.token != Token::EOF);
    let detail = located.map_or(message.as_str(), |(message, _)| message);
    let error = match located.and_then(|(_, place)| tokens().find(|token| token.span.start == place)) {
        Some(token) => SqlError::syntax(format!("syntax error at or near \"{}\"", token.token)).at(token.span),
        None if detail.ends_with("EOF") => {
            let end = tokens().last().map_or(Span::empty(), |last| Span::new(last.span.end, last.span.end));
            SqlError::syntax("syntax error at end of input").at(end)
        }
        None => SqlError::syntax("syntax error").at(parser.get_current_token().span),
    };
    match detail.strip_prefix("Expected: ").and_then(|rest| rest.rsplit_once(", found")) {
        Some((expected, _)) => error.with_detail(format!("Expected {expected}.")),
        None => error.with_detail(detail),
    }
}
