//! A parameter's text with its aliases replaced, and the way back to the text as it was typed.

use std::fmt::Display;
use std::ops::Range;

use volans_shared::schema::Schema;
use volans_shared::{Error, Result, suggest};

const MOST_CHARACTERS: usize = 1 << 20;
const DEEPEST_ALIAS: usize = 16;
const MOST_ALIAS_USES: usize = 10_000;

/// Where something was typed.
#[derive(Clone, Copy, Debug)]
pub(in crate::dql) struct Place {
    parameter: &'static str,
    position: usize,
}

impl Place {
    pub(in crate::dql) fn invalid(self, message: impl Display) -> Error {
        self.mark(Error::invalid(message))
    }

    pub(in crate::dql) fn mark(self, error: Error) -> Error {
        let Self { parameter, position } = self;
        error.context(format!("{parameter}, position {}", position + 1)).at(position).in_parameter(parameter)
    }
}

pub(super) struct Source {
    pub characters: Vec<char>,
    /// For each character, the typed characters that it comes from: itself, or an alias's name.
    origins: Vec<Range<u32>>,
    typed: Vec<char>,
    parameter: &'static str,
    alias_uses: usize,
}

impl Source {
    pub(super) fn new(parameter: &'static str, text: &str, schema: &Schema) -> Result<Self> {
        let typed: Vec<char> = text.chars().take(MOST_CHARACTERS + 1).collect();
        let mut source =
            Self { characters: Vec::new(), origins: Vec::new(), typed: typed.clone(), parameter, alias_uses: 0 };
        source.append(&typed, None, schema, 0)?;
        Ok(source)
    }

    /// `within` is the typed alias that `text` is part of.
    fn append(&mut self, text: &[char], within: Option<&Range<u32>>, schema: &Schema, depth: usize) -> Result<()> {
        let (mut at, mut quote) = (0, None);
        while let Some(&character) = text.get(at) {
            let is_alias = character == '$' && quote.is_none();
            let length = match character {
                '$' if is_alias => 1 + text[at + 1..].iter().take_while(|c| is_name_character(**c)).count(),
                '\\' => 2.min(text.len() - at),
                '"' | '\'' => {
                    quote = if quote == Some(character) { None } else { quote.or(Some(character)) };
                    1
                }
                _ => 1,
            };
            let origin = within.cloned().unwrap_or(at as u32..(at + length) as u32);
            let place = Place { parameter: self.parameter, position: origin.start as usize };
            let piece = &text[at..at + length];
            if is_alias {
                let expression =
                    self.expression(&String::from_iter(piece), schema, depth).map_err(|e| place.mark(e))?;
                self.append(&expression, Some(&origin), schema, depth + 1)?;
            } else if self.characters.len() >= MOST_CHARACTERS {
                return Err(place.mark(Error::limit(format!("the text is longer than {MOST_CHARACTERS} characters"))));
            } else {
                self.characters.extend(piece);
                self.origins.resize(self.characters.len(), origin);
            }
            at += length;
        }
        Ok(())
    }

    fn expression(&mut self, alias: &str, schema: &Schema, depth: usize) -> Result<Vec<char>> {
        self.alias_uses += 1;
        if depth == DEEPEST_ALIAS {
            let message = format!("aliases nest more than {DEEPEST_ALIAS} deep; does {alias} use itself?");
            return Err(Error::limit(message));
        }
        if self.alias_uses > MOST_ALIAS_USES {
            return Err(Error::limit(format!("aliases are used more than {MOST_ALIAS_USES} times")));
        }
        let known = schema.tables.iter().flat_map(|table| table.aliases.keys().map(String::as_str));
        let expression = schema.tables.iter().find_map(|table| table.aliases.get(alias));
        let expression = expression.ok_or_else(|| Error::invalid(suggest::unknown("alias", alias, known)))?;
        Ok(expression.chars().collect())
    }

    pub(super) fn place(&self, at: usize) -> Place {
        let position = self.origins.get(at).map_or(self.typed.len(), |origin| origin.start as usize);
        Place { parameter: self.parameter, position }
    }

    /// What was typed for these characters, without outer spaces.
    pub(super) fn typed(&self, characters: Range<usize>) -> String {
        let origins = &self.origins[characters];
        let (Some(first), Some(last)) = (origins.first(), origins.last()) else { return String::new() };
        String::from_iter(&self.typed[first.start as usize..last.end as usize]).trim().to_owned()
    }
}

pub(super) fn is_name_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}
