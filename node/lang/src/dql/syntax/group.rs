//! The grouping parameter: a path for each level, the function around it, and what is kept of its groups.

use volans_shared::Result;
use volans_shared::plan::function::Zone;

use super::{Choice, Cut, Grouping, Key, Literal, Scanner};

const CUTS: [(&str, Cut); 4] = [("TOP", Cut::Top), ("BOTTOM", Cut::Bottom), ("FIRST", Cut::First), ("LAST", Cut::Last)];

/// Each function of a path, with the rule for its further arguments.
const KEYS: [(&str, Arguments); 5] = [
    ("UPPER", |_| Ok(Key::Upper)),
    ("LOWER", |_| Ok(Key::Lower)),
    ("TRUNCATE", Scanner::truncation),
    ("BATCH", Scanner::bounds),
    ("TERMS", Scanner::stop_terms),
];

type Arguments = fn(&mut Scanner) -> Result<Key>;

impl Scanner {
    pub(in crate::dql) fn groupings(&mut self) -> Result<Vec<Grouping>> {
        self.list(|scanner| {
            let Some(cut) = scanner.one_of_functions(&CUTS) else { return scanner.grouping() };
            let limit = scanner.whole_number()?;
            scanner.expect(",")?;
            let mut grouping = Grouping { cut: Some((cut, limit)), ..scanner.enclosed(Self::grouping)? };
            grouping.choices.extend(scanner.choices()?);
            grouping.name = scanner.alias()?.unwrap_or(grouping.name);
            Ok(grouping)
        })
    }

    fn grouping(&mut self) -> Result<Grouping> {
        let start = self.at;
        let arguments = self.one_of_functions(&KEYS);
        let path = self.path()?;
        let mut choices = self.choices()?;
        let key = arguments.map_or(Ok(Key::Value), |arguments| self.enclosed(arguments))?;
        choices.extend(self.choices()?);
        let text = self.typed_since(start);
        Ok(Grouping { name: self.alias()?.unwrap_or(text), path, key, cut: None, choices })
    }

    fn choices(&mut self) -> Result<Vec<Choice>> {
        let mut choices = Vec::new();
        loop {
            let include = self.method("INCLUDE");
            if !include && !self.method("EXCLUDE") {
                return Ok(choices);
            }
            let is_null = |literal: &Literal| !literal.quoted && literal.text == "NULL";
            let (nulls, values): (Vec<_>, _) = self.enclosed(|s| s.list(Self::literal))?.into_iter().partition(is_null);
            choices.push(Choice { include, values, null: !nulls.is_empty() });
        }
    }

    fn truncation(&mut self) -> Result<Key> {
        self.expect(",")?;
        let unit = self.time_unit()?;
        Ok(Key::Truncate(unit, if self.eat(",") { self.zone()? } else { Zone::UTC }))
    }

    fn bounds(&mut self) -> Result<Key> {
        self.expect(",")?;
        self.list(Self::literal).map(Key::Batch)
    }

    fn stop_terms(&mut self) -> Result<Key> {
        let mut terms = Vec::new();
        if self.eat(",") {
            self.expect("(")?;
            while !self.eat(")") {
                terms.push(self.literal()?);
                self.eat(",");
            }
        }
        Ok(Key::Terms(terms))
    }
}
