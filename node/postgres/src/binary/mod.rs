//! Values in PostgreSQL's binary format.

mod numeric;
mod read;
mod write;

pub(crate) use numeric::to_text as numeric_to_text;
pub(crate) use read::read_column;
pub(crate) use write::BinaryWriter;

/// PostgreSQL counts from the year 2000, and Arrow from 1970.
const EPOCH_DAYS: i32 = 10_957;
const DAY_MICROS: i64 = 86_400_000_000;
const EPOCH_MICROS: i64 = EPOCH_DAYS as i64 * DAY_MICROS;

/// Takes big-endian numbers from the start of some bytes. Each call gives `None` if too few are left.
pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    pub(crate) fn i16(&mut self) -> Option<i16> {
        self.take(2)?.try_into().ok().map(i16::from_be_bytes)
    }

    pub(crate) fn i32(&mut self) -> Option<i32> {
        self.take(4)?.try_into().ok().map(i32::from_be_bytes)
    }

    /// A length and that many bytes, or the length -1 for NULL.
    pub(crate) fn cell(&mut self) -> Option<Option<&'a [u8]>> {
        match self.i32()? {
            -1 => Some(None),
            length => self.take(usize::try_from(length).ok()?).map(Some),
        }
    }
}
