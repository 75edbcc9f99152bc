//! A cursor over one statement's tokens, for the statements that sqlparser does not read as PostgreSQL does.

use datafusion::sql::sqlparser::tokenizer::{Token, TokenWithSpan};
use volans_sql::dialect::ast::Ident;
use volans_sql::dialect::{self, ast};
use volans_sql::error::{Result, SqlError};

/// Holds no white space.
#[derive(Clone, Copy)]
pub(crate) struct Tokens<'a>(pub(crate) &'a [TokenWithSpan]);

impl<'a> Tokens<'a> {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn peek(&self) -> &'a Token {
        self.0.first().map_or(&Token::EOF, |token| &token.token)
    }

    pub(crate) fn skip(&mut self) {
        self.0.split_off_first();
    }

    /// Takes the next token if it is this one.
    pub(crate) fn take(&mut self, token: &Token) -> bool {
        let found = self.peek() == token;
        found.then(|| self.skip()).is_some()
    }

    /// Takes the next token if it is one of these words, which are in lower case, and gives the word.
    pub(crate) fn any_keyword(&mut self, words: &[&'static str]) -> Option<&'static str> {
        let Token::Word(word) = self.peek() else { return None };
        let found = words.iter().find(|known| word.quote_style.is_none() && word.value.eq_ignore_ascii_case(known));
        found.copied().inspect(|_| self.skip())
    }

    pub(crate) fn keyword(&mut self, word: &'static str) -> bool {
        self.any_keyword(&[word]).is_some()
    }

    pub(crate) fn expect(&mut self, word: &'static str) -> Result<()> {
        if self.keyword(word) { Ok(()) } else { Err(self.unexpected()) }
    }

    pub(crate) fn expect_end(&self) -> Result<()> {
        if self.is_empty() { Ok(()) } else { Err(self.unexpected()) }
    }

    pub(crate) fn identifier(&mut self) -> Result<Ident> {
        let [TokenWithSpan { token: Token::Word(word), span }, ..] = self.0 else { return Err(self.unexpected()) };
        self.skip();
        Ok(Ident { value: word.value.clone(), quote_style: word.quote_style, span: *span })
    }

    /// An identifier, in lower case unless it is quoted.
    pub(crate) fn name(&mut self) -> Result<String> {
        Ok(dialect::Name::from(&self.identifier()?).text)
    }

    pub(crate) fn string(&mut self) -> Result<String> {
        let text = match self.peek() {
            Token::SingleQuotedString(text) | Token::EscapedStringLiteral(text) | Token::UnicodeStringLiteral(text) => {
                text
            }
            Token::DollarQuotedString(text) => &text.value,
            _ => return Err(self.unexpected()),
        };
        self.skip();
        Ok(text.clone())
    }

    /// Takes what stands in parentheses, if they come next.
    pub(crate) fn parenthesized(&mut self) -> Result<Option<Self>> {
        if !self.take(&Token::LParen) {
            return Ok(None);
        }
        let mut depth = 1;
        let end = self.0.iter().position(|token| {
            depth += i32::from(token.token == Token::LParen) - i32::from(token.token == Token::RParen);
            depth == 0
        });
        let end = end.ok_or_else(|| Self(&[]).unexpected())?;
        let inner = Self(&self.0[..end]);
        self.0 = &self.0[end + 1..];
        Ok(Some(inner))
    }

    /// One item or more, with commas between them.
    pub(crate) fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.take(&Token::Comma) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// A list that takes all of the tokens.
    pub(crate) fn into_list<T>(mut self, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let items = self.list(item)?;
        self.expect_end().map(|()| items)
    }

    /// Parses the rest as a statement of SQL.
    pub(crate) fn statement(self) -> Result<ast::Statement> {
        dialect::parse_tokens(self.0.to_vec())
    }

    pub(crate) fn unexpected(&self) -> SqlError {
        match self.0.first() {
            Some(next) => SqlError::syntax(format!("syntax error at or near \"{}\"", next.token)).at(next.span),
            None => SqlError::syntax("syntax error at end of input"),
        }
    }
}

/// Parses `SELECT` followed by these tokens.
pub(crate) fn select(tokens: impl IntoIterator<Item = TokenWithSpan>) -> Result<ast::Statement> {
    dialect::parse_tokens([keyword("SELECT")].into_iter().chain(tokens).collect())
}

pub(crate) fn keyword(word: &str) -> TokenWithSpan {
    TokenWithSpan::wrap(Token::make_keyword(word))
}
