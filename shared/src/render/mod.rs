//! Stored text on its way to a terminal or a spreadsheet, where it must stay text.

mod csv;
mod terminal;

pub use csv::{Formulas, write_csv_header, write_csv_row};
pub use terminal::printable;
