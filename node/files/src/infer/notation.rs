//! Chooses a column's decimal mark and date order, or finds that the file does not tell. It also tells numbers from
//! codes that only look like them, which takes the whole column.

use volans_shared::api::import::{DateOrder, Decimal};
use volans_shared::schema::ScalarType;
use volans_shared::{Error, Kind, Result};

use super::counts::{Class, Counts, Example};
use super::profile::{DECIMALS, ORDERS, Profile};

/// How one column of one file is written.
#[derive(Clone, Debug)]
pub(crate) struct Notation {
    pub(crate) decimal: Decimal,
    /// `None` if neither the user nor any cell gave one.
    pub(crate) order: Option<DateOrder>,
    /// Why the numbers are better taken for text, if they are.
    pub(crate) lookalike: Option<&'static str>,
    /// The column's cells when they are read this way.
    pub(crate) counts: Counts,
    /// Whether the other decimal mark would have given other numbers, or none.
    depends_on_decimal: bool,
    number_in_doubt: Option<Example>,
    /// A number whose comma only the file's other columns explain.
    comma_by_neighbours: Option<Example>,
    /// Whether some date did not fit the order that was given for all columns.
    overrules_order: bool,
    date_in_doubt: Option<Example>,
    separator: Option<u8>,
}

/// The decimal mark that a file's columns of numbers show, if some do and all of those agree.
pub(crate) fn file_decimal<'a>(columns: impl Iterator<Item = &'a Profile>) -> Option<Decimal> {
    let of_numbers = columns.filter(|column| column.certain[Class::Text] == 0);
    let mut shown =
        of_numbers.filter_map(|column| match column.by_decimal.each_ref().map(|counts| counts[Class::Text]) {
            [0, 1..=u64::MAX] => Some(Decimal::Point),
            [1..=u64::MAX, 0] => Some(Decimal::Comma),
            _ => None,
        });
    shown.next().filter(|first| shown.all(|other| other == *first))
}

/// The positions of the all_counts that leave the fewest cells as text.
fn best_fits(all_counts: &[Counts]) -> Vec<usize> {
    let fewest = all_counts.iter().map(|counts| counts[Class::Text]).min();
    (0..all_counts.len()).filter(|at| Some(all_counts[*at][Class::Text]) == fewest).collect()
}

/// A choice that the user made, and one to fall back on where the column leaves it open.
#[derive(Clone, Copy)]
pub(crate) struct Choice<T> {
    pub(crate) forced: Option<T>,
    pub(crate) preferred: Option<T>,
}

impl<T: Copy + PartialEq> Choice<T> {
    /// The position of the choice among `all`, and whether it was only the first of equals.
    fn among(self, all: &[T], all_counts: &[Counts]) -> (usize, bool) {
        let position = |choice: Option<T>| all.iter().position(|one| Some(*one) == choice);
        let best = best_fits(all_counts);
        let settled = position(self.forced).or(position(self.preferred).filter(|at| best.contains(at)));
        settled.map_or((best[0], best.len() > 1), |at| (at, false))
    }
}

impl Notation {
    pub(crate) fn of(
        name: &str,
        column: &Profile,
        separator: Option<u8>,
        decimal: Choice<Decimal>,
        order: Choice<DateOrder>,
    ) -> Self {
        let is_by_neighbours = decimal.forced.is_none() && best_fits(&column.by_decimal).len() > 1;
        let given_order = order.forced.or(order.preferred);
        let has_given_mark = decimal.forced.is_some();
        let (decimal, is_decimal_open) = decimal.among(&DECIMALS, &column.by_decimal);
        let (order, is_order_open) = order.among(&ORDERS, &column.by_order);
        let mut counts = column.certain.clone();
        counts += &column.by_decimal[decimal];
        counts += &column.by_order[order];
        Self {
            decimal: DECIMALS[decimal],
            order: if column.by_order[order].is_empty() { given_order } else { Some(ORDERS[order]) },
            lookalike: lookalike(name, column, &counts).filter(|_| !has_given_mark),
            counts,
            depends_on_decimal: column.ambiguous_number.is_some() || column.by_decimal[1 - decimal][Class::Text] > 0,
            number_in_doubt: column.ambiguous_number.clone().filter(|_| is_decimal_open),
            comma_by_neighbours: column
                .ambiguous_number
                .clone()
                .filter(|cell| is_by_neighbours && cell.quoted.contains(',')),
            overrules_order: given_order.is_some_and(|given| given != ORDERS[order]) && column.ambiguous_date.is_some(),
            date_in_doubt: column.ambiguous_date.clone().filter(|_| is_order_open),
            separator,
        }
    }

    /// Refuses to read the column as `ty` if that would be a mere guess. The result is what the user should
    /// be told about a choice that was only likely.
    pub(crate) fn check(&self, name: &str, ty: ScalarType) -> Result<Option<String>> {
        let thousands = |cell: &str| format!("{name}: took the comma in {cell} for a thousands separator (--decimal)");
        match (ty.basic().kind(), &self.number_in_doubt, &self.date_in_doubt) {
            (Kind::Timestamp, _, Some(Example { line, quoted })) => Err(Error::invalid(format!(
                "line {line}: column {name:?} has {quoted}, and no row shows which part is the day and which the \
                 month; give --date-order dmy, mdy or ymd, or --type {name}=text"
            ))),
            (Kind::Int | Kind::Float | Kind::Decimal(_), Some(Example { line, quoted }), _) => {
                match (quoted.contains(','), self.separator) {
                    // Semicolons are what a spreadsheet writes where the comma is the decimal mark.
                    (false, separator) if separator != Some(b';') => Ok(None),
                    (true, Some(b',') | None) => Ok(Some(thousands(quoted))),
                    _ => Err(Error::invalid(format!(
                        "line {line}: column {name:?} has {quoted}, and no row shows whether that is a fraction or \
                     thousands; give --decimal point or --decimal comma"
                    ))),
                }
            }
            (Kind::Int | Kind::Float | Kind::Decimal(_), ..)
                if self.decimal == Decimal::Comma && self.depends_on_decimal =>
            {
                Ok(Some(format!("{name}: the decimal mark is a comma (--decimal)")))
            }
            (Kind::Int | Kind::Float | Kind::Decimal(_), ..) => {
                Ok(self.comma_by_neighbours.as_ref().map(|cell| thousands(&cell.quoted)))
            }
            (Kind::Timestamp, ..) if self.overrules_order => Ok(Some(format!(
                "{name}: some dates do not fit --date-order, so all are read in the order that fits; \
                 --date-order {name}=ORDER insists"
            ))),
            _ => Ok(None),
        }
    }
}

fn lookalike(name: &str, column: &Profile, counts: &Counts) -> Option<&'static str> {
    const VERSIONS: [&str; 9] =
        ["version", "ver", "release", "revision", "build", "python", "section", "chapter", "clause"];
    const AMOUNTS: [&str; 10] =
        ["price", "amount", "cost", "fee", "total", "rate", "value", "score", "weight", "balance"];
    let name = name.to_lowercase();
    let is_named = |words: &[&str]| {
        // A short word must stand alone, or `server` would be a version.
        let has = |word: &&str| name.split('_').any(|part| part == *word || (word.len() > 4 && part.contains(word)));
        words.iter().any(has)
    };
    let versions = &column.versions;
    // Whoever groups thousands groups all of them.
    let has_ungrouped = !column.certain.ints.lie_within(-999, 999);
    let has_commas = counts[Class::CommaList] > 0 || column.by_decimal[0][Class::Text] > 0;
    let may_be_lists = counts[Class::CommaList] > 0 && counts[Class::Float] == 0;
    if counts[Class::BareExponent] > 0 && counts[Class::BareExponent] == counts[Class::Float] {
        Some("cells such as 12E3 look like codes")
    } else if (may_be_lists && has_ungrouped) || (has_commas && is_named(&["ids", "codes"])) {
        Some("its commas look like those of lists")
    } else if (versions.would_merge() && !is_named(&AMOUNTS)) || (versions.has_padding && is_named(&VERSIONS)) {
        Some("it looks like versions, of which 3.10 is not 3.1")
    } else {
        None
    }
}
