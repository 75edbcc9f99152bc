//! Which slot each row of a block is in.

use volans_columns::kernels::SlotSums;
use volans_columns::{Codes, Rows, kernels, with_codes};

use super::Slots;
use crate::run::Node;

pub(crate) enum Places<'a> {
    /// `count` rows are in one slot. They are those of the mask, or else all.
    Together { slot: usize, count: usize, mask: Option<Vec<bool>> },
    /// Each row's slot is `first` plus its number, where slot 0 is none. So a lone key's codes serve as they are.
    Apart { first: usize, numbers: Codes<'a> },
}

impl Places<'_> {
    pub(crate) fn count_rows(&self, rows: &mut SlotSums, slots: usize) {
        rows.grow(slots);
        match self {
            Self::Together { slot, count, .. } => rows.add_to(*slot, 0, *count, 0),
            Self::Apart { first, numbers } => with_codes!(numbers, |numbers| rows.count(*first, numbers)),
        }
    }

    /// The slot of each row.
    pub(crate) fn slots(&self) -> Codes<'_> {
        match self {
            Self::Together { slot, count, mask: None } => vec![*slot as u32; *count].into(),
            Self::Together { slot, mask: Some(mask), .. } => {
                kernels::keep(&vec![*slot as u32; mask.len()], mask).into()
            }
            Self::Apart { first: 0, numbers } => numbers.borrowed(),
            Self::Apart { first, numbers } => {
                with_codes!(numbers, |numbers| kernels::scale::<_, u32>(numbers, 1, *first as u32).into())
            }
        }
    }
}

impl Slots {
    /// The places of rows with these codes for one key or more. Rows outside the mask are in slot 0.
    pub(crate) fn place<'a>(&mut self, mut keys: Vec<Codes<'a>>, mask: Option<&[bool]>) -> Places<'a> {
        if keys.len() == 1 && self.is_dense() && mask.is_none() {
            return Places::Apart { first: 1, numbers: keys.remove(0) };
        }
        let mut numbers = self.assign_narrow(&keys);
        if let Some(mask) = mask {
            numbers = with_codes!(&numbers, |numbers| kernels::keep(numbers, mask).into());
        }
        Places::Apart { first: 0, numbers }
    }

    /// The slot that all rows are in, if that is known without reading them. Rows in time order mostly fall in one
    /// month, say, for a whole block.
    pub(crate) fn only_slot(&mut self, keys: &[Node], rows: &Rows<'_>) -> Option<usize> {
        let only_code = |key: &Node| {
            let zone = key.zone(rows).filter(|zone| zone.is_full && zone.least == zone.most)?;
            Some(vec![zone.most].into())
        };
        let keys: Vec<Codes<'_>> = keys.iter().map(only_code).collect::<Option<_>>()?;
        Some(self.assign(&keys, 1)[0] as usize)
    }
}
