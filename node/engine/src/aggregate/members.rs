//! Which groups each row of a block is in.

use volans_columns::{Code, Codes, Domain, Rows, Vector, kernels, with_codes};
use volans_shared::plan::{Aggregate, Branch};
use volans_shared::{Error, Result};

use crate::Budget;
use crate::bind::Binder;
use crate::run::{Mask, Node, Predicate};
use crate::scan::Selection;
use crate::slots::{Places, Slots};

/// With more combinations than this for each row, the next key's could fill the memory.
const WIDE_FAN_OUT: usize = 16;

/// An aggregate's keys, bound to one source.
pub(super) struct BoundKeys {
    branches: Vec<BoundBranch>,
    /// Of each key, on all branches.
    pub(super) domains: Vec<Domain>,
}

/// A bound [`Branch`].
struct BoundBranch {
    filter: Predicate,
    via: Node,
    keys: Vec<Node>,
}

/// A block's rows, each as often as it has groups.
pub(super) struct Block<'a> {
    pub(super) rows: Rows<'static>,
    pub(super) places: Places<'a>,
}

impl BoundKeys {
    pub(super) fn bind<'a>(aggregate: &'a Aggregate, binder: &Binder<'a>) -> Result<Self> {
        let (mut branches, mut ends) = (Vec::new(), Vec::new());
        for Branch { filter, via: hops, keys } in &aggregate.branches {
            if keys.len() != aggregate.levels.len() {
                return Err(Error::internal("an aggregate has not as many keys as levels"));
            }
            let (mut via, mut end) = (Node::Row, binder.clone());
            for hop in hops {
                let (link, far) = end.link(&hop.link)?;
                via = via.through(end.rows(), link.through(far.rows(), Node::Row.when(far.filter(&hop.filter)?)));
                end = far;
            }
            branches.push(BoundBranch { filter: binder.filter(filter)?, via, keys: Vec::new() });
            ends.push((end, keys));
        }
        let mut domains = Vec::new();
        for level in 0..aggregate.levels.len() {
            let keys = ends.iter().map(|(end, keys)| Ok((end, end.expr(&keys[level])?))).collect::<Result<_>>()?;
            let (domain, nodes) = Binder::align(keys)?;
            branches.iter_mut().zip(nodes).for_each(|(branch, node)| branch.keys.push(node));
            domains.push(domain);
        }
        Ok(Self { branches, domains })
    }

    /// The only branch, if all rows take it and it leads each to one object.
    fn direct_branch(&self) -> Option<&BoundBranch> {
        match &self.branches[..] {
            [branch @ BoundBranch { filter: Predicate::Const(true), .. }] if branch.via.is_single() => Some(branch),
            _ => None,
        }
    }

    /// Whether each row is in exactly one group of the first `depth` keys.
    pub(super) fn is_plain(&self, depth: usize) -> bool {
        depth == 0 || self.direct_branch().is_some_and(|branch| branch.keys[..depth].iter().all(Node::is_single))
    }

    /// Whether each row of a group at `depth` is in exactly one of its subgroups.
    pub(super) fn partitions_at(&self, depth: usize) -> bool {
        self.direct_branch().is_some_and(|branch| branch.keys[depth].is_single())
    }
}

/// Finds the groups by the first `depth` keys, for the blocks of one morsel.
pub(super) struct Membership<'a> {
    grouping: &'a BoundKeys,
    depth: usize,
    pub(super) slots: Slots,
    /// For each slot, the last row that was put in it.
    last_rows: Vec<u32>,
}

impl<'a> Membership<'a> {
    pub(super) fn new(grouping: &'a BoundKeys, depth: usize, rows: usize) -> Self {
        let slots = Slots::new(grouping.domains[..depth].iter().map(Domain::max_code), rows);
        Self { grouping, depth, slots, last_rows: Vec::new() }
    }

    /// The selection may have a mask only if the grouping is plain.
    pub(super) fn of(&mut self, selection: Selection, budget: &Budget) -> Result<Block<'a>> {
        let Selection { rows, mask, count } = selection;
        if let Some(slot) = self.only_slot(&rows) {
            return Ok(Block { rows, places: Places::Together { slot, count, mask } });
        }
        let Some(branch) = self.grouping.direct_branch().filter(|_| self.grouping.is_plain(self.depth)) else {
            let (rows, slots) = self.spread(&rows, budget)?;
            return Ok(Block { rows, places: Places::Apart { first: 0, numbers: slots.into() } });
        };
        let (_, keys) = branch.follow(&rows, self.depth, budget)?;
        Ok(Block { rows, places: self.slots.place(keys, mask.as_deref()) })
    }

    fn only_slot(&mut self, rows: &Rows<'_>) -> Option<usize> {
        if self.depth == 0 {
            return Some(1);
        }
        let branch = self.grouping.direct_branch().filter(|branch| matches!(branch.via, Node::Row))?;
        self.slots.only_slot(&branch.keys[..self.depth], rows)
    }

    /// Repeats each row for each of its groups.
    fn spread(&mut self, rows: &Rows<'_>, budget: &Budget) -> Result<(Rows<'static>, Vec<u32>)> {
        let (mut members, mut slots) = (Vec::new(), Vec::new());
        for branch in &self.grouping.branches {
            let taking = match branch.filter.test(rows, budget)? {
                Mask::Uniform(false) => continue,
                Mask::Uniform(true) => rows.clone(),
                Mask::Mixed(mask) => rows.pick(kernels::positions(&mask)),
            };
            let (positions, keys) = branch.follow(&taking, self.depth, budget)?;
            let own_slots = self.slots.assign(&keys, keys[0].len());
            let own = positions.map_or_else(|| taking.clone(), |positions| taking.pick(positions)).into_numbers();
            if members.is_empty() {
                (members, slots) = (own, own_slots);
            } else {
                members.extend(own);
                slots.extend(own_slots);
            }
        }
        if self.grouping.branches.len() > 1 {
            let mut pairs: Vec<(u32, u32)> = members.into_iter().zip(slots).collect();
            pairs.sort_unstable();
            (members, slots) = pairs.into_iter().unzip();
        }
        // Among one slot's members a row's repeats follow each other, so a slot that it reaches twice still has it as its last row.
        self.last_rows.resize(self.slots.len(), 0);
        let last_rows = &mut self.last_rows[..];
        for (slot, &row) in slots.iter_mut().zip(&members) {
            *slot *= u32::from(std::mem::replace(&mut last_rows[*slot as usize], row) != row);
        }
        Ok((Rows::List(members.into()), slots))
    }
}

impl BoundBranch {
    /// The first `depth` keys of each combination of a row's values, and its position among `rows` unless each has just
    /// one.
    fn follow(&self, rows: &Rows<'_>, depth: usize, budget: &Budget) -> Result<(Option<Vec<u32>>, Vec<Codes<'_>>)> {
        let mut positions = None;
        let mut ends = match &self.via {
            Node::Row => rows.clone(),
            // A row that reaches no object gets row 0, which is null under every key.
            via => {
                let (codes, owners) = at_least_null(via.read(rows, budget)?);
                positions = owners;
                Rows::List(codes)
            }
        };
        let mut keys: Vec<Codes<'_>> = Vec::new();
        for (level, key) in self.keys[..depth].iter().enumerate() {
            if ends.len() > WIDE_FAN_OUT * rows.len() && !key.is_single() {
                require_room_for(key, &ends, depth, budget)?;
            }
            let (codes, owners) = at_least_null(key.read(&ends, budget)?);
            if let Some(owners) = owners {
                keys.iter_mut().for_each(|key| *key = key.gather(&owners[..].into()));
                if level + 1 < depth {
                    ends = ends.pick(owners.clone());
                }
                positions = Some(match positions {
                    Some(known) => kernels::gather(&known, &owners),
                    None => owners,
                });
            }
            keys.push(codes);
        }
        Ok((positions, keys))
    }
}

/// Multi-valued keys multiply, so the combinations are counted a few rows at a time before they are made.
fn require_room_for(key: &Node, ends: &Rows<'_>, depth: usize, budget: &Budget) -> Result<()> {
    const ROWS_AT_ONCE: usize = 1024;
    let (mut reserved, mut combinations) = (budget.reserve(0)?, 0);
    for start in (0..ends.len()).step_by(ROWS_AT_ONCE) {
        budget.check()?;
        let some = ends.pick(Vec::from_iter(start as u32..ends.len().min(start + ROWS_AT_ONCE) as u32));
        combinations += key.read(&some, budget)?.codes.len();
        // Each has its keys, and its owner, position, row and slot.
        reserved.resize(combinations * size_of::<u32>() * (depth + 4))?;
    }
    Ok(())
}

/// The codes, and then a null for each row that has none, with the row of each unless every row has just one.
fn at_least_null(vector: Vector<'_>) -> (Codes<'_>, Option<Vec<u32>>) {
    if vector.offsets.is_none() {
        return (vector.codes, None);
    }
    let vector = vector.without_nulls();
    let mut owners = vector.owners();
    owners.extend(kernels::positions(&kernels::in_range(&vector.counts(), 0, 0)));
    let padded = with_codes!(&vector.codes, |codes| {
        let mut padded = Vec::with_capacity(owners.len());
        padded.extend_from_slice(codes);
        padded.resize(owners.len(), Code::NULL);
        padded.into()
    });
    (padded, Some(owners))
}
