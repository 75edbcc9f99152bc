//! Groupings that are better run as a finer grouping, whose groups are then combined.

use std::sync::Arc;

use volans_columns::{Chunk, Domain, kernels, with_codes};
use volans_shared::plan::{Expr, Filter, Grouping, Measure, Output, Reducer, Scalar, Stage};
use volans_shared::{Kind, Result};

use super::{ChunkStream, groups, lazily, merging_stage, once};
use crate::grouping::Step;
use crate::query::{ChunkQuery, chunk_part};

/// A grouping by a function of one text column, in two steps: by the text, and then by the function of that. So it is
/// called once for each distinct text, and not once for each run that has the text. `None` for other groupings.
pub(super) fn by_argument(query: &ChunkQuery, grouping: &Grouping) -> Option<ChunkStream> {
    /// The first step holds all distinct texts. This many bytes a row are allowed for them.
    const BYTES_A_ROW: usize = 128;
    let [Scalar::Call { function, args }] = &grouping.keys[..] else { return None };
    let [Scalar::First(Expr::Field { kind: Kind::Text, .. })] = &args[..] else { return None };
    let keeps_values =
        |measure: &Measure| matches!(measure.reducer, Reducer::CountDistinct(_) | Reducer::Percentile(..));
    if query.parts.len() < 2
        || grouping.measures.iter().any(keeps_values)
        || rows(query) > query.budget.limit() / BYTES_A_ROW
    {
        return None;
    }
    let by_text = Grouping { keys: args.clone(), measures: grouping.measures.clone(), ..Grouping::default() };
    let by_text = Stage::new(query.stage.scan.clone(), query.stage.filter.clone(), Output::Groups(by_text));
    let keys = vec![Scalar::Call { function: function.clone(), args: vec![Scalar::Column(0)] }];
    let (stage, query) = (merging_stage(&query.stage, Grouping { keys, ..grouping.clone() }), query.clone());
    Some(lazily(move || {
        let partials = groups(ChunkQuery { stage: Arc::new(by_text), ..query.clone() }, Step::Partial);
        let parts = partials.map(|chunk| Ok(chunk_part(&chunk?))).collect::<Result<_>>()?;
        Ok(groups(ChunkQuery { stage, parts, ..query }, Step::Merge))
    }))
}

/// A lone count of distinct values that might not fit in memory, as a count of the groups by those values, which can
/// take several passes. `None` for other groupings.
pub(super) fn distinct_count(query: &ChunkQuery, grouping: &Grouping) -> Option<ChunkStream> {
    /// A count in one pass takes up to this many bytes for each distinct value.
    const BYTES_A_VALUE: usize = 32;
    let [Measure { reducer: Reducer::CountDistinct(of), filter: Filter::Const(true) }] = &grouping.measures[..] else {
        return None;
    };
    let is_plain = grouping.keys.is_empty() && grouping.having == Filter::ALL && grouping.limit != Some(0);
    if !is_plain || rows(query) <= query.budget.limit() / BYTES_A_VALUE {
        return None;
    }
    let by_value = Output::Groups(Grouping { keys: vec![of.clone()], ..Grouping::default() });
    let stage = Arc::new(Stage::new(query.stage.scan.clone(), query.stage.filter.clone(), by_value));
    let values = groups(ChunkQuery { stage, ..query.clone() }, Step::Whole);
    Some(once(move || {
        let mut count = 0;
        for chunk in values {
            count += with_codes!(&chunk?.columns[0].vector.codes, |codes| kernels::count_values(codes));
        }
        Ok(Chunk { rows: 1, columns: vec![Domain::encode_ints(Kind::Int, &[count as i64]).into()] })
    }))
}

fn rows(query: &ChunkQuery) -> usize {
    query.parts.iter().map(|part| part.source.rows(query.stage.scan.name())).sum()
}
