//! The best rows of a morsel, found by their keys' codes.

use volans_columns::{Code, Codes, Rows, kernels, with_codes};
use volans_shared::Result;

use super::Direction;
use crate::Budget;
use crate::bind::Bound;
use crate::scan::Selection;

/// Gathers rows, which must come in ascending order, and now and then cuts them down to the `wanted` best. After a cut,
/// one vector comparison of the first key turns away nearly every row of a block.
pub(crate) struct Best<'a> {
    order: &'a [Direction],
    keys: &'a [Bound],
    wanted: usize,
    budget: &'a Budget,
    rows: Vec<u32>,
    /// No row is wanted whose first key has a [rank] above this.
    worst_rank: Option<u64>,
}

impl<'a> Best<'a> {
    /// No row is wanted whose first key sorts after `worst_code`.
    pub(crate) fn new(
        order: &'a [Direction],
        keys: &'a [Bound],
        wanted: usize,
        worst_code: Option<u64>,
        budget: &'a Budget,
    ) -> Self {
        Self { order, keys, wanted, budget, rows: Vec::new(), worst_rank: worst_code.map(|code| rank(code, order[0])) }
    }

    pub(crate) fn offer(&mut self, selection: Selection) -> Result<()> {
        if self.rows.len() >= self.wanted && (self.keys.is_empty() || self.wanted == 0) {
            return Ok(());
        }
        let rows = match self.worst_rank {
            Some(worst) if self.is_beaten(&selection.rows, worst) => return Ok(()),
            Some(worst) => {
                let sparse = if self.keys[0].node.can_fail() { 1 } else { 64 };
                let Selection { rows, mask, .. } = selection.picked_if_below(sparse);
                let direction = self.order[0];
                let mut contends = with_codes!(self.codes(0, &rows)?, |codes| {
                    kernels::map(codes, move |code| rank(code.wide(), direction) <= worst)
                });
                mask.inspect(|mask| kernels::and(&mut contends, mask));
                rows.pick(kernels::positions(&contends))
            }
            None => selection.into_rows(),
        };
        self.rows.extend(rows.into_numbers());
        if self.rows.len() >= self.wanted.saturating_mul(2) {
            self.cut()?;
        }
        Ok(())
    }

    /// The best rows, ascending by number.
    pub(crate) fn into_rows(mut self) -> Result<Vec<u32>> {
        self.cut()?;
        Ok(self.rows)
    }

    /// The best rows in order, and each key's codes for them.
    pub(crate) fn into_sorted(mut self) -> Result<(Vec<u32>, Vec<Codes<'static>>)> {
        self.cut()?;
        let _reserved = self.budget.reserve(self.rows.len() * 16 * (self.keys.len() + 1))?;
        let rows = Rows::List(self.rows[..].into());
        let codes = (0..self.keys.len()).map(|key| self.codes(key, &rows)).collect::<Result<Vec<_>>>()?;
        let ranks: Vec<Vec<u64>> = codes.iter().zip(self.order).map(|(codes, &key)| ranks(codes, key)).collect();
        let ranks_of = |at: u32| ranks.iter().map(move |key| key[at as usize]);
        let mut order: Vec<u32> = (0..self.rows.len() as u32).collect();
        order.sort_by(|&a, &b| ranks_of(a).cmp(ranks_of(b)));
        Ok((kernels::gather(&self.rows, &order), codes.iter().map(|codes| codes.gather(&order[..].into())).collect()))
    }

    /// Of several values, the one that sorts first.
    fn codes(&self, key: usize, rows: &Rows<'_>) -> Result<Codes<'a>> {
        let vector = self.keys[key].node.read(rows, self.budget)?;
        Ok(vector.reduce(if self.order[key].descending { u64::max } else { u64::min }))
    }

    /// Whether a block's zone shows that none of its rows contends.
    fn is_beaten(&self, rows: &Rows<'_>, worst_rank: u64) -> bool {
        self.keys[0].node.zone(rows).is_some_and(|zone| {
            let extremes = [zone.least, zone.most, if zone.is_full { zone.most } else { 0 }];
            extremes.into_iter().all(|code| rank(code, self.order[0]) > worst_rank)
        })
    }

    /// Each key settles all rows but those that tie with the last that is wanted, and leaves those to the next key.
    fn cut(&mut self) -> Result<()> {
        let _reserved = self.budget.reserve(self.rows.len() * 32)?;
        let (mut kept, mut tied) = (Vec::new(), std::mem::take(&mut self.rows));
        for key in 0..self.keys.len() {
            let room = self.wanted - kept.len();
            if tied.len() <= room || room == 0 {
                break;
            }
            let ranks = ranks(&self.codes(key, &Rows::List(tied[..].into()))?, self.order[key]);
            let last = *ranks.clone().select_nth_unstable(room - 1).1;
            if key == 0 {
                // With one key, a later row that ties with the last loses to it.
                self.worst_rank = Some(last.saturating_sub(u64::from(self.keys.len() == 1)));
            }
            let rows_where = |flags: Vec<bool>| kernels::gather(&tied, &kernels::positions(&flags));
            kept.extend(rows_where(kernels::map(&ranks, |rank| rank < last)));
            tied = rows_where(kernels::in_range(&ranks, last, last));
        }
        tied.truncate(self.wanted - kept.len());
        kept.extend(tied);
        kept.sort();
        self.rows = kept;
        Ok(())
    }
}

/// A number that ascends in the order in which codes are to be shown. No code is `u64::MAX`.
#[inline(always)]
pub(crate) fn rank(code: u64, direction: Direction) -> u64 {
    let all_bits_if = |flag: bool| u64::from(flag).wrapping_neg();
    if code == 0 { all_bits_if(direction.nulls_last) } else { code ^ all_bits_if(direction.descending) }
}

fn ranks(codes: &Codes<'_>, direction: Direction) -> Vec<u64> {
    with_codes!(codes, |codes| kernels::map(codes, move |code| rank(code.wide(), direction)))
}
