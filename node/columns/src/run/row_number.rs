//! The IDs of rows that were given none. They are stored as integers, and become text only when they are read.

use std::fmt;
use std::sync::Arc;

use volans_shared::{Collation, Kind};

use crate::{Coded, Codes, Dictionary, Domain};

const SHORT_BLOCK_DIGITS: usize = 4;
const ORDINAL_BITS: u32 = 23;
const ORDINAL_DIGITS: usize = 7;

/// A block that the catalog gave to one node, and a place in it: `0007-0000042`.
///
/// The texts sort as the numbers do. To keep it so, a block of five digits or more begins with a letter that counts them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RowNumber(pub(crate) i64);

impl RowNumber {
    pub const BLOCK_LEN: u32 = 1 << ORDINAL_BITS;

    pub fn new(block: u64, ordinal: u32) -> Self {
        Self((block << ORDINAL_BITS | u64::from(ordinal)) as i64 & i64::MAX)
    }

    /// The number whose text this is, if any.
    pub fn parse(id: &str) -> Option<Self> {
        let (block, ordinal) = id.split_once('-').filter(|(_, ordinal)| ordinal.len() == ORDINAL_DIGITS)?;
        let block = block.trim_start_matches(|c: char| c.is_ascii_uppercase()).parse().ok()?;
        Some(Self::new(block, ordinal.parse().ok()?)).filter(|number| number.to_string() == id)
    }

    pub(crate) fn at(ids: &Coded<'_>, position: usize) -> Option<Self> {
        ids.value(position).as_int().map(Self)
    }
}

impl fmt::Display for RowNumber {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let (block, ordinal) = (self.0 as u64 >> ORDINAL_BITS, self.0 as u32 % Self::BLOCK_LEN);
        let digits = block.max(1).ilog10() as usize + 1;
        if let Some(extra) = digits.checked_sub(SHORT_BLOCK_DIGITS + 1) {
            write!(out, "{}", char::from(b'A' + extra as u8))?;
        }
        write!(out, "{block:0SHORT_BLOCK_DIGITS$}-{ordinal:0ORDINAL_DIGITS$}")
    }
}

/// IDs of either sort as text, in the order of its bytes.
pub(crate) fn ids_as_text(ids: &Coded<'_>) -> Coded<'static> {
    match &ids.domain {
        Domain::Text(texts) if texts.collation() == Collation::Bytes => ids.compact(),
        Domain::Text(texts) => {
            let resorted = texts.resorted();
            let codes = resorted.recodings[0].gather(&ids.codes);
            Coded { domain: Domain::Text(resorted.dictionary.clone()), codes }.compact()
        }
        Domain::Ints(numbers) => {
            let (used, codes) = ids.ranks();
            let mut texts = Dictionary::new(Collation::Bytes);
            used.into_iter().for_each(|code| texts.push(&RowNumber(numbers.number(code)).to_string()));
            Coded { domain: Domain::Text(Arc::new(texts)), codes }
        }
        _ => ids.map(Collation::Bytes, |value| value.widen(Kind::Text)),
    }
}

/// Text IDs as numbers, if all of them are the text of one. An updated row thereby stays as small as it was.
pub(crate) fn ids_as_numbers(ids: &Coded<'_>) -> Option<Coded<'static>> {
    let Domain::Text(texts) = &ids.domain else { return None };
    let numbers: Vec<i64> =
        texts.iter().map(|text| RowNumber::parse(text).map(|number| number.0)).collect::<Option<_>>()?;
    let numbers = Domain::encode_ints(Kind::Int, &numbers);
    let code_of = Codes::concat(numbers.domain.max_code(), [&Codes::nulls(1), &numbers.codes]);
    Some(Coded { domain: numbers.domain.clone(), codes: code_of.gather(&ids.codes) })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_sort_as_their_numbers_and_read_back() {
        let blocks = [0, 7, 9999, 10_000, 99_999, 100_000, (1 << 40) - 1];
        let numbers = Vec::from_iter(
            blocks
                .into_iter()
                .flat_map(|block| [0, 9, 10, RowNumber::BLOCK_LEN - 1].map(|at| RowNumber::new(block, at))),
        );
        let texts = Vec::from_iter(numbers.iter().map(RowNumber::to_string));
        assert!(numbers.is_sorted() && texts.is_sorted());
        assert!(texts.iter().map(|text| RowNumber::parse(text).unwrap()).eq(numbers));
        for text in ["7-0000001", "0007-1", "A0007-0000001", "10000-0000001", "0007-+000001", "0007-9999999", ""] {
            assert_eq!(RowNumber::parse(text), None, "{text}");
        }
    }
}
