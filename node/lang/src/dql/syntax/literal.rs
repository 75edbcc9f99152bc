//! Constants: words and quoted strings, with their wildcards and escapes.

use volans_shared::plan::{Pattern, Piece};
use volans_shared::{Result, text};

use super::{Literal, Place, Scanner};

impl Scanner {
    pub(super) fn literal(&mut self) -> Result<Literal> {
        let place = self.place();
        if self.function("NOW") {
            let instant = self.enclosed(Self::now)?;
            return Literal::instant(place, instant);
        }
        let quote = self.peek().filter(|character| matches!(character, '"' | '\''));
        self.at += usize::from(quote.is_some());
        let mut literal = Literal::empty(place, quote.is_some());
        loop {
            let next = self.rest().first().copied();
            let Some(character) = next.filter(|next| quote.is_some() || is_word_character(*next)) else { break };
            self.at += 1;
            match character {
                _ if next == quote => return Ok(literal),
                '\\' => literal.push(self.escape()?),
                '*' => literal.push_wildcard(character, Piece::Many),
                '?' => literal.push_wildcard(character, Piece::One),
                _ => literal.push(character),
            }
        }
        match quote {
            Some(quote) => Err(place.invalid(format!("expected a closing {quote} for the string that begins here"))),
            None if literal.text.is_empty() => Err(self.expected("a value")),
            None if self.rest().first() == Some(&'(') && literal.names_clock_function() => {
                Err(place.invalid("expected a value; NOW and PERIOD are upper case, and PERIOD follows = or :"))
            }
            None => Ok(literal),
        }
    }

    /// The name in `.AS(name)` or `AS name`, if either is next.
    pub(super) fn alias(&mut self) -> Result<Option<String>> {
        if self.method("AS") {
            Ok(Some(self.enclosed(Self::literal)?.text))
        } else if self.keyword("AS") {
            Ok(Some(self.literal()?.text))
        } else {
            Ok(None)
        }
    }

    /// What follows a backslash.
    fn escape(&mut self) -> Result<char> {
        let character = match self.rest().first() {
            Some('t') => '\t',
            Some('b') => '\u{8}',
            Some('n') => '\n',
            Some('r') => '\r',
            Some('f') => '\u{c}',
            Some(character @ ('\'' | '"' | '\\' | '*' | '?')) => *character,
            Some('u') => return self.code_point(),
            _ => return Err(self.exact_place().invalid(r#"expected one of t b n r f ' " \ * ? u after a backslash"#)),
        };
        self.at += 1;
        Ok(character)
    }

    /// `uNNNN`, or two of them for a surrogate pair.
    fn code_point(&mut self) -> Result<char> {
        let unit = |digits: Option<&[char]>| {
            digits?.iter().try_fold(0, |unit: u16, digit| Some(unit << 4 | digit.to_digit(16)? as u16))
        };
        let rest = self.rest();
        let second = unit(rest.get(7..11)).filter(|_| rest[5..7] == ['\\', 'u']);
        let decoded =
            unit(rest.get(1..5)).and_then(|first| char::decode_utf16([first].into_iter().chain(second)).next());
        let Some(Ok(character)) = decoded else {
            return Err(self.exact_place().invalid(r"expected the four hex digits of a character after \u"));
        };
        self.at += 6 * character.len_utf16() - 1;
        Ok(character)
    }
}

fn is_word_character(character: char) -> bool {
    character.is_alphanumeric() || text::is_mark(character) || r"?*_@#-+.\".contains(character)
}

impl Literal {
    pub(super) fn empty(place: Place, quoted: bool) -> Self {
        Self { place, text: String::new(), pattern: Pattern(Vec::new()), quoted }
    }

    pub(super) fn push(&mut self, character: char) {
        self.text.push(character);
        match self.pattern.0.last_mut() {
            Some(Piece::Text(text)) => text.push(character),
            _ => self.pattern.0.push(Piece::Text(character.into())),
        }
    }

    fn push_wildcard(&mut self, character: char, wildcard: Piece) {
        self.text.push(character);
        if wildcard == Piece::One || self.pattern.0.last() != Some(&Piece::Many) {
            self.pattern.0.push(wildcard);
        }
    }

    fn names_clock_function(&self) -> bool {
        ["NOW", "PERIOD"].iter().any(|name| name.eq_ignore_ascii_case(&self.text))
    }

    pub(in crate::dql) fn has_wildcards(&self) -> bool {
        self.pattern.0.iter().any(|piece| !matches!(piece, Piece::Text(_)))
    }

    /// Whether this is `*`, which every value of every type matches.
    pub(in crate::dql) fn is_anything(&self) -> bool {
        self.pattern.0 == [Piece::Many]
    }
}
