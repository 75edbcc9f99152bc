//! The best rows of a morsel, found by their keys' codes.

use volans_columns::{Codes, Rows, kernels, with_codes};
use volans_shared::Result;
use volans_shared::plan::SortKey;

use crate::Budget;
use crate::bind::Bound;
use crate::scan::Selection;

/// Gathers rows, and now and then cuts them down to the `wanted` best. After a cut, one vector comparison of the
/// first key turns away nearly every row of a block.
pub(super) struct Best<'a> {
    order: &'a [SortKey],
    keys: &'a [Bound],
    wanted: usize,
    budget: &'a Budget,
    rows: Vec<u32>,
    /// No row whose first key sorts after this code is wanted.
    bar: Option<u64>,
}

impl<'a> Best<'a> {
    pub(super) fn new(
        order: &'a [SortKey],
        keys: &'a [Bound],
        wanted: usize,
        bar: Option<u64>,
        budget: &'a Budget,
    ) -> Self {
        Self { order, keys, wanted, budget, rows: Vec::new(), bar }
    }

    pub(super) fn offer(&mut self, selection: Selection) -> Result<()> {
        if self.rows.len() >= self.wanted && (self.keys.is_empty() || self.wanted == 0) {
            return Ok(());
        }
        let rows = match self.bar {
            Some(bar) if self.is_beaten(&selection.rows, bar) => return Ok(()),
            Some(bar) => {
                let Selection { rows, mask, .. } = selection.picked_if_below(64);
                let mut contends = self.contends(&self.codes(0, &rows)?, bar);
                mask.inspect(|mask| kernels::and(&mut contends, mask));
                rows.pick(kernels::positions(&contends))
            }
            None => selection.into_rows(),
        };
        self.rows.extend(rows.into_numbers());
        if self.rows.len() >= self.wanted.saturating_mul(2) && !self.keys.is_empty() {
            self.cut(false)?;
        }
        Ok(())
    }

    /// The best rows in order, and each key's codes for them.
    pub(super) fn finish(mut self) -> Result<(Vec<u32>, Vec<Codes<'static>>)> {
        self.cut(true)?;
        let rows = Rows::List(self.rows[..].into());
        let codes = (0..self.keys.len()).map(|key| Ok(self.codes(key, &rows)?.into_owned())).collect::<Result<_>>()?;
        Ok((self.rows, codes))
    }

    /// Of several values, the one that sorts first.
    fn codes(&self, key: usize, rows: &Rows<'_>) -> Result<Codes<'a>> {
        let vector = self.keys[key].node.read(rows, self.budget)?;
        Ok(vector.reduce(if self.order[key].descending { u64::max } else { u64::min }))
    }

    /// Whether a block's zone shows that none of its rows contends.
    fn is_beaten(&self, rows: &Rows<'_>, bar: u64) -> bool {
        self.keys[0].node.zone(rows).is_some_and(|zone| {
            let extremes = [zone.least, zone.most, if zone.is_full { zone.most } else { 0 }];
            !self.contends(&extremes[..].into(), bar).contains(&true)
        })
    }

    /// Which codes of the first key sort no later than `bar`.
    fn contends(&self, codes: &Codes<'_>, bar: u64) -> Vec<bool> {
        let within = |low, high| with_codes!(codes, |codes| kernels::in_range(codes, low, high));
        let SortKey { descending, nulls_last, .. } = self.order[0];
        match (bar, descending, nulls_last) {
            (0, _, true) => within(0, u64::MAX),
            (0, _, false) => within(0, 0),
            (_, true, true) => within(bar, u64::MAX),
            (_, false, true) => within(1, bar),
            (_, false, false) => within(0, bar),
            (_, true, false) => {
                let mut later = within(1, bar - 1);
                kernels::not(&mut later);
                later
            }
        }
    }

    fn cut(&mut self, sorts: bool) -> Result<()> {
        let _reserved = self.budget.reserve(self.rows.len() * 8 * (self.keys.len() + 1))?;
        let rows = Rows::List(self.rows[..].into());
        let codes = (0..self.keys.len()).map(|key| self.codes(key, &rows)).collect::<Result<Vec<_>>>()?;
        let places: Vec<Vec<u64>> = codes.iter().zip(self.order).map(|(codes, key)| places(codes, key)).collect();
        let order = |&a: &u32, &b: &u32| {
            let places = |at: u32| places.iter().map(move |key| key[at as usize]);
            places(a).cmp(places(b)).then_with(|| self.rows[a as usize].cmp(&self.rows[b as usize]))
        };
        let mut best: Vec<u32> = (0..self.rows.len() as u32).collect();
        if let Some(last) = self.wanted.checked_sub(1).filter(|&last| last < best.len()) {
            let last = *best.select_nth_unstable_by(last, order).1;
            self.bar = codes.first().map(|codes| codes.get(last as usize));
        }
        best.truncate(self.wanted);
        if sorts {
            best.sort_unstable_by(order);
        }
        self.rows = kernels::gather(&self.rows, &best);
        Ok(())
    }
}

/// Numbers that ascend in the order in which the codes are to be shown. No code is `u64::MAX`.
fn places(codes: &Codes<'_>, key: &SortKey) -> Vec<u64> {
    let null = if key.nulls_last { u64::MAX } else { 0 };
    let flip = if key.descending { u64::MAX } else { 0 };
    let wide: Vec<u64> = with_codes!(codes, |codes| kernels::convert(codes));
    wide.into_iter().map(|code| if code == 0 { null } else { code ^ flip }).collect()
}
