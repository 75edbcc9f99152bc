//! Cuts any of the languages into tokens, and colours them. Half-written text is the usual case, so nothing fails.

use ratatui::style::Style;
use volans_shared::api::Language;

use super::{Part, vocabulary};
use crate::theme;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Word,
    Number,
    String,
    /// A string that the text ends in.
    OpenString,
    /// Only in SQL.
    QuotedName,
    Comment,
    Space,
    /// Any other single character.
    Mark,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
}

impl Token<'_> {
    /// Whether it is one of the words, in any case. The words have spaces between them.
    pub(super) fn is_any(&self, words: &str) -> bool {
        self.kind == Kind::Word && words.split_whitespace().any(|word| word.eq_ignore_ascii_case(self.text))
    }
}

pub(super) fn is_word(character: char) -> bool {
    character.is_alphanumeric() || matches!(character, '_' | '$')
}

/// The tokens' texts, joined, are the text.
pub(super) fn tokens(mut text: &str) -> impl Iterator<Item = Token<'_>> {
    std::iter::from_fn(move || {
        let run = |goes_on: fn(char) -> bool| text.find(|character| !goes_on(character)).unwrap_or(text.len());
        let (kind, length) = match text.chars().next()? {
            quote @ ('"' | '\'') => {
                closing(text, quote).map_or((Kind::OpenString, text.len()), |at| (Kind::String, at + 1))
            }
            '0'..='9' => (Kind::Number, run(|character| is_word(character) || character == '.')),
            first if is_word(first) => (Kind::Word, run(is_word)),
            first if first.is_whitespace() => (Kind::Space, run(char::is_whitespace)),
            first => (Kind::Mark, first.len_utf8()),
        };
        let (token, rest) = text.split_at(length);
        text = rest;
        Some(Token { kind, text: token })
    })
}

/// Like [`tokens`], with SQL's comments, and its strings, in which a quote is doubled and a backslash is plain.
pub(super) fn sql_tokens(mut text: &str) -> impl Iterator<Item = Token<'_>> {
    std::iter::from_fn(move || {
        let (kind, length) = match text.as_bytes() {
            [b'-', b'-', ..] => (Kind::Comment, text.find('\n').unwrap_or(text.len())),
            [b'/', b'*', ..] => (Kind::Comment, text[2..].find("*/").map_or(text.len(), |at| at + 4)),
            bytes @ [quote @ (b'\'' | b'"'), ..] => {
                let mut is_open = false;
                let closes = |at: &usize| {
                    is_open ^= bytes[*at] == *quote;
                    !is_open && bytes.get(at + 1) != Some(quote)
                };
                let kind = if *quote == b'"' { Kind::QuotedName } else { Kind::String };
                (0..bytes.len()).find(closes).map_or((Kind::OpenString, text.len()), |at| (kind, at + 1))
            }
            _ => tokens(text).next().map(|token| (token.kind, token.text.len()))?,
        };
        let (token, rest) = text.split_at(length);
        text = rest;
        Some(Token { kind, text: token })
    })
}

fn closing(text: &str, quote: char) -> Option<usize> {
    let mut escaped = false;
    let closes = |&(_, character): &(usize, char)| {
        let closes = character == quote && !escaped;
        escaped = character == '\\' && !escaped;
        closes
    };
    text.char_indices().skip(1).find(closes).map(|(at, _)| at)
}

/// Splits at each `separator` that is outside all round brackets and strings.
pub(super) fn split_outermost<'a>(text: &'a str, separator: &str) -> Vec<&'a str> {
    let (mut pieces, mut start, mut at, mut depth) = (Vec::new(), 0, 0, 0);
    for token in tokens(text) {
        depth += i32::from(token.text == "(") - i32::from(token.text == ")");
        if depth == 0 && token.text == separator {
            pieces.push(text[start..at].trim());
            start = at + separator.len();
        }
        at += token.text.len();
    }
    pieces.push(text[start..].trim());
    pieces
}

/// A style for each character of the text.
pub(crate) fn highlight(language: Language, part: Part, text: &str) -> Vec<Style> {
    let is_keyword = |word| vocabulary::words(language, part).any(|known| known.trim_end_matches('(') == word);
    let is_sql = language == Language::Sql;
    let tokens: Vec<_> = if is_sql { sql_tokens(text).collect() } else { tokens(text).collect() };
    let is_key =
        |at: usize| tokens[at + 1..].iter().find(|next| next.kind != Kind::Space).is_some_and(|next| next.text == ":");
    let style = |at: usize| match tokens[at].kind {
        _ if matches!(part, Part::From | Part::Shards) => theme::PLAIN,
        Kind::Word if is_keyword(tokens[at].text) => theme::KEYWORD,
        Kind::Word if is_sql && super::sql::is_keyword(tokens[at].text) => theme::KEYWORD,
        Kind::Word if is_sql && tokens.get(at + 1).is_some_and(|next| next.text == "(") => theme::ACCENT,
        Kind::Word | Kind::QuotedName | Kind::Space => theme::PLAIN,
        Kind::Number => theme::NUMBER,
        Kind::String if part == Part::Text && !is_sql && is_key(at) => theme::ACCENT,
        Kind::String | Kind::OpenString => theme::STRING,
        Kind::Mark | Kind::Comment => theme::FAINT,
    };
    (0..tokens.len()).flat_map(|at| std::iter::repeat_n(style(at), tokens[at].text.chars().count())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn picture(language: Language, part: Part, text: &str) -> String {
        let letters = [(theme::KEYWORD, 'k'), (theme::NUMBER, 'n'), (theme::STRING, 's'), (theme::ACCENT, 'a')];
        let letter = |style| letters.iter().find(|(known, _)| *known == style).map_or('.', |(_, letter)| *letter);
        highlight(language, part, text).into_iter().map(letter).collect()
    }

    #[test]
    fn each_character_gets_its_token_s_style() {
        assert_eq!(picture(Language::Dql, Part::Filter, r#"é>1.5 AND a="\"OR" OR 'x"#), "..nnn.kkk...ssssss.kk.ss");
        assert_eq!(picture(Language::Jx, Part::Text, r#"{"a": ["b", null]}"#), ".aaa...sss..kkkk..");
        assert_eq!(picture(Language::Jql, Part::Text, "/[n > 2] | count"), "......n....kkkkk");
        assert_eq!(picture(Language::Sql, Part::Text, r#"select f('a''\') "or" -- or"#), "kkkkkk.a.ssssss............");
    }

    #[test]
    fn splitting_passes_over_brackets_and_strings() {
        assert_eq!(split_outermost("TOP(3,a), b.WHERE(c='),') ,d", ","), ["TOP(3,a)", "b.WHERE(c='),')", "d"]);
    }
}
