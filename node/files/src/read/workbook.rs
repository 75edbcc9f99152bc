//! Spreadsheets, read by `calamine`. One sheet is written out as CSV, in which texts are quoted and other cells are not.

use std::fmt::Write;
use std::io::BufReader;
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{Data, ExcelDateTime, Reader, SheetType, SheetVisible, Sheets, Xlsx, XlsxError};
use volans_shared::time::micros;
use volans_shared::{Error, Result, suggest};

use super::input::{Input, unreadable};
use super::row::MAX_COLUMNS;
use crate::text::quoted;

/// Rows are held until the widest is known.
const MAX_BYTES: usize = 1 << 30;
/// Four times as many as a spreadsheet program has.
const MAX_ROWS: u32 = 1 << 22;

type Workbook = Sheets<BufReader<Input>>;

/// `wanted` is a sheet's name or its number from 1. Without it, the first sheet that shows any cells is taken.
pub(super) fn to_csv(input: &Input, wanted: Option<&str>, notices: &mut Vec<String>) -> Result<String> {
    let read = || {
        let mut workbook = open(input)?;
        let sheets = workbook.sheets_metadata().to_vec();
        let names = || sheets.iter().map(|sheet| sheet.name.as_str());
        if let Some(wanted) = wanted {
            let by_number = || names().nth(wanted.parse::<usize>().ok()?.checked_sub(1)?);
            let name = names().find(|name| name.eq_ignore_ascii_case(wanted)).or_else(by_number);
            let unknown = || Error::invalid(suggest::unknown("sheet", wanted, names())).context("--sheet");
            return sheet(&mut workbook, name.ok_or_else(unknown)?);
        }
        for shown in
            sheets.iter().filter(|sheet| sheet.visible == SheetVisible::Visible && sheet.typ == SheetType::WorkSheet)
        {
            let text = sheet(&mut workbook, &shown.name)?;
            if !text.is_empty() {
                let others = Vec::from_iter(names().filter(|name| *name != shown.name).take(10).map(quoted)).join(", ");
                notices.extend(
                    (sheets.len() > 1)
                        .then(|| format!("read the sheet {}, and not {others} (--sheet)", quoted(&shown.name))),
                );
                return Ok(text);
            }
        }
        Ok(String::new())
    };
    catch_unwind(AssertUnwindSafe(read)).map_err(|_| unreadable("the workbook makes no sense"))?
}

fn open(input: &Input) -> Result<Workbook> {
    let bytes = || BufReader::new(input.clone());
    match Xlsx::new(bytes()) {
        Ok(workbook) => Ok(Sheets::Xlsx(workbook)),
        Err(XlsxError::Password) => Err(Error::invalid("the workbook is encrypted; save it without a password")),
        Err(error) => (calamine::Xls::new(bytes()).map(Sheets::Xls).ok())
            .or_else(|| calamine::Xlsb::new(bytes()).map(Sheets::Xlsb).ok())
            .or_else(|| calamine::Ods::new(bytes()).map(Sheets::Ods).ok())
            .ok_or_else(|| Error::invalid(format!("it is no workbook that can be read: {error}"))),
    }
}

fn sheet(workbook: &mut Workbook, name: &str) -> Result<String> {
    let mut csv = Csv::default();
    if let Sheets::Xlsx(workbook) = workbook {
        let mut cells = workbook.worksheet_cells_reader(name).map_err(unreadable)?;
        while let Some(cell) = cells.next_cell().map_err(unreadable)? {
            csv.put(cell.get_position(), &cell.get_value().clone().into())?;
        }
    } else {
        let range = workbook.worksheet_range(name).map_err(unreadable)?;
        let (top, left) = range.start().unwrap_or_default();
        range
            .used_cells()
            .try_for_each(|(row, column, data)| csv.put((top + row as u32, left + column as u32), data))?;
    }
    csv.finish()
}

/// A line for each of the sheet's rows, so that errors give its row numbers.
#[derive(Default)]
struct Csv {
    /// Each row's text, and how many cells it has so far.
    rows: Vec<(String, usize)>,
    bytes: usize,
}

impl Csv {
    fn put(&mut self, (row, column): (u32, u32), data: &Data) -> Result<()> {
        if matches!(data, Data::Empty) {
            return Ok(());
        }
        if row >= MAX_ROWS || column as usize >= MAX_COLUMNS || self.bytes > MAX_BYTES {
            return Err(too_large());
        }
        self.rows.resize(self.rows.len().max(row as usize + 1), Default::default());
        let (text, width) = &mut self.rows[row as usize];
        let gap =
            (column as usize).checked_sub(*width).ok_or_else(|| unreadable("the sheet's cells are out of order"))?;
        let before = text.len();
        text.extend(std::iter::repeat_n(',', gap + usize::from(*width > 0)));
        match data {
            Data::String(value) => write!(text, "\"{}\"", value.replace('"', "\"\"")),
            Data::Float(number) if !(1e-5..1e16).contains(&number.abs()) && *number != 0.0 => {
                write!(text, "{number:.14E}")
            }
            Data::DateTime(time) => text.write_str(&date_or_time(time)),
            // As JSON's strings, these may still become dates.
            Data::DateTimeIso(value) | Data::DurationIso(value) => write!(text, "\"{}\"", value.replace('"', "")),
            other => write!(text, "{other}"),
        }
        .map_err(Error::internal)?;
        (*width, self.bytes) = (column as usize + 1, self.bytes + text.len() - before);
        Ok(())
    }

    fn finish(self) -> Result<String> {
        let widest = self.rows.iter().map(|(_, width)| *width).max().unwrap_or(0);
        let mut csv = String::new();
        for (text, width) in self.rows {
            csv += &text;
            csv.extend(std::iter::repeat_n(',', if width == 0 { 0 } else { widest - width }));
            csv.push('\n');
            if csv.len() > MAX_BYTES {
                return Err(too_large());
            }
        }
        Ok(csv)
    }
}

fn too_large() -> Error {
    Error::limit(format!("the sheet passes the limit of {MAX_COLUMNS} columns, {MAX_ROWS} rows or 1 GiB"))
}

fn date_or_time(time: &ExcelDateTime) -> String {
    let days = time.as_f64();
    if time.is_duration() || days < 1.0 {
        let millis = (days.abs() * 86_400_000.0).round() as u64;
        return format!("{}{}", if days < 0.0 { "-" } else { "" }, micros::format_clock(millis.saturating_mul(1000)));
    }
    match time.to_ymd_hms_milli() {
        (year, month, day, 0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
        (year, month, day, hour, minute, second, millis) => {
            format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{millis:03}")
        }
    }
}
