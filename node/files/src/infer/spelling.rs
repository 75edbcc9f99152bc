//! Chooses a column's decimal mark and date order, or finds that the file does not tell.

use volans_shared::api::import::{DateOrder, Decimal};
use volans_shared::schema::ScalarType;
use volans_shared::{Error, Kind, Result};

use super::evidence::{DECIMALS, Evidence, ORDERS};
use super::tally::{Example, Seen, Tally};

/// How one column of one file is written.
#[derive(Clone, Debug)]
pub(crate) struct Spelling {
    pub(crate) decimal: Decimal,
    pub(crate) order: DateOrder,
    /// The column's cells when they are read this way.
    pub(crate) tally: Tally,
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
pub(crate) fn file_decimal<'a>(columns: impl Iterator<Item = &'a Evidence>) -> Option<Decimal> {
    let of_numbers = columns.filter(|column| column.certain[Seen::Text] == 0);
    let mut shown = of_numbers.filter_map(|column| match column.by_decimal.each_ref().map(|tally| tally[Seen::Text]) {
        [0, 1..=u64::MAX] => Some(Decimal::Point),
        [1..=u64::MAX, 0] => Some(Decimal::Comma),
        _ => None,
    });
    shown.next().filter(|first| shown.all(|other| other == *first))
}

/// The positions of the tallies that leave the fewest cells as text.
fn best_fits(tallies: &[Tally]) -> Vec<usize> {
    let fewest = tallies.iter().map(|tally| tally[Seen::Text]).min();
    (0..tallies.len()).filter(|at| Some(tallies[*at][Seen::Text]) == fewest).collect()
}

/// A choice that the user made, and one to fall back on where the column leaves it open.
#[derive(Clone, Copy)]
pub(crate) struct Choice<T> {
    pub(crate) forced: Option<T>,
    pub(crate) preferred: Option<T>,
}

impl<T: Copy + PartialEq> Choice<T> {
    /// The position of the choice among `all`, and whether it was only the first of equals.
    fn among(self, all: &[T], tallies: &[Tally]) -> (usize, bool) {
        let position = |choice: Option<T>| all.iter().position(|one| Some(*one) == choice);
        let best = best_fits(tallies);
        let settled = position(self.forced).or(position(self.preferred).filter(|at| best.contains(at)));
        settled.map_or((best[0], best.len() > 1), |at| (at, false))
    }
}

impl Spelling {
    pub(crate) fn of(
        column: &Evidence,
        separator: Option<u8>,
        decimal: Choice<Decimal>,
        order: Choice<DateOrder>,
    ) -> Self {
        let is_by_neighbours = decimal.forced.is_none() && best_fits(&column.by_decimal).len() > 1;
        let given_order = order.forced.or(order.preferred);
        let (decimal, is_decimal_open) = decimal.among(&DECIMALS, &column.by_decimal);
        let (order, is_order_open) = order.among(&ORDERS, &column.by_order);
        let mut tally = column.certain.clone();
        tally += &column.by_decimal[decimal];
        tally += &column.by_order[order];
        Self {
            decimal: DECIMALS[decimal],
            order: ORDERS[order],
            tally,
            depends_on_decimal: column.unclear_number.is_some() || column.by_decimal[1 - decimal][Seen::Text] > 0,
            number_in_doubt: column.unclear_number.clone().filter(|_| is_decimal_open),
            comma_by_neighbours: column
                .unclear_number
                .clone()
                .filter(|cell| is_by_neighbours && cell.quoted.contains(',')),
            overrules_order: given_order.is_some_and(|given| given != ORDERS[order]) && column.unclear_date.is_some(),
            date_in_doubt: column.unclear_date.clone().filter(|_| is_order_open),
            separator,
        }
    }

    /// Refuses to read the column as `ty` if that would be a toss of a coin. The result is what the user should
    /// be told about a choice that was only likely.
    pub(crate) fn vouch_for(&self, name: &str, ty: ScalarType) -> Result<Option<String>> {
        let thousands = |cell: &str| format!("{name}: took the comma in {cell} for a thousands separator (--decimal)");
        match (ty.kind(), &self.number_in_doubt, &self.date_in_doubt) {
            (Kind::Timestamp, _, Some(Example { line, quoted })) => Err(Error::invalid(format!(
                "line {line}: column {name:?} has {quoted}, and no row shows which part is the day and which the \
                 month; give --date-order dmy, mdy or ymd, or --type {name}=text"
            ))),
            (Kind::Int | Kind::Float, Some(Example { line, quoted }), _) => {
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
            (Kind::Int | Kind::Float, ..) if self.decimal == Decimal::Comma && self.depends_on_decimal => {
                Ok(Some(format!("{name}: the decimal mark is a comma (--decimal)")))
            }
            (Kind::Int | Kind::Float, ..) => Ok(self.comma_by_neighbours.as_ref().map(|cell| thousands(&cell.quoted))),
            (Kind::Timestamp, ..) if self.overrules_order => Ok(Some(format!(
                "{name}: some dates do not fit --date-order, so all are read in the order that fits; \
                 --date-order {name}=ORDER insists"
            ))),
            _ => Ok(None),
        }
    }
}
