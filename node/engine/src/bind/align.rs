//! Bringing several expressions into one domain, so that their codes can be compared or grouped together.

use std::sync::Arc;

use volans_columns::{Coded, Column, Dictionary, Domain, Ints, TextUnion, float_code, unify};
use volans_shared::{Kind, Result};

use super::{Binder, Bound};
use crate::run::Node;

impl Binder<'_> {
    /// Each expression comes with its binder. Where the domains allow, codes are converted as they are read.
    pub(crate) fn align(parts: Vec<(&Self, Bound)>) -> Result<(Domain, Vec<Node>)> {
        let domains: Vec<Domain> =
            parts.iter().filter(|(_, part)| part.has_values()).map(|(_, part)| part.domain.clone()).collect();
        let first = domains.first().cloned().unwrap_or(Domain::EMPTY);
        let bounds = || parts.iter().map(|(_, part)| part);
        if domains.iter().all(|domain| domain.is_same(&first)) {
            return Ok((first, convert(bounds(), |part| part.node.clone())));
        }
        let spans: Option<Vec<Ints>> = domains.iter().map(ints_of).collect();
        if let Some(all) = spans.and_then(|spans| Ints::covering(&spans)) {
            let rescaled = |part: &Bound| {
                ints_of(&part.domain).map_or(Node::Empty, |own| part.node.clone().rescaled(own.rescaling_to(&all)))
            };
            return Ok((Domain::Ints(all), convert(bounds(), rescaled)));
        }
        if let Some((union, nodes)) = align_texts(&bounds().collect::<Vec<_>>(), TextUnion::into_sorted) {
            return Ok((Domain::Text(union.sorted), nodes));
        }
        if domains.iter().all(|domain| domain.kind() == Some(Kind::Float)) {
            return Ok((Domain::Floats, convert(bounds(), as_floats)));
        }
        let columns = parts.into_iter().map(|(binder, part)| binder.materialize(part)).collect::<Result<Vec<_>>>()?;
        let (domain, codes) = unify(&columns.iter().map(|column| column.coded()).collect::<Vec<_>>());
        let recoded = |(column, codes): (&Arc<Column>, _)| {
            Node::Column(Arc::new(column.with_values(Coded { domain: domain.clone(), codes })))
        };
        let nodes = columns.iter().zip(codes).map(recoded).collect();
        Ok((domain, nodes))
    }
}

/// Recodes the parts into the union of their dictionaries, once that has been through `prepare`. `None` unless they
/// are texts of more than one dictionary.
pub(crate) fn align_texts(parts: &[&Bound], prepare: fn(TextUnion) -> TextUnion) -> Option<(TextUnion, Vec<Node>)> {
    let dictionaries: Vec<&Arc<Dictionary>> =
        parts.iter().filter(|part| part.has_values()).map(|part| dictionary_of(part)).collect::<Option<_>>()?;
    if dictionaries.windows(2).all(|pair| Arc::ptr_eq(pair[0], pair[1])) {
        return None;
    }
    let union = prepare(TextUnion::of(&dictionaries));
    let mut recodings = union.recodings.iter();
    let recoded = |part: &Bound| recodings.next().map_or(Node::Empty, |table| part.node.clone().recoded(table.clone()));
    let nodes = convert(parts.iter().copied(), recoded);
    Some((union, nodes))
}

/// A part with no values has only null codes, which mean the same in every domain.
fn convert<'b>(parts: impl Iterator<Item = &'b Bound>, mut change: impl FnMut(&Bound) -> Node) -> Vec<Node> {
    parts.map(|part| if part.has_values() { change(part) } else { part.node.clone() }).collect()
}

fn ints_of(domain: &Domain) -> Option<Ints> {
    if let Domain::Ints(ints) = domain { Some(*ints) } else { None }
}

fn dictionary_of(part: &Bound) -> Option<&Arc<Dictionary>> {
    if let Domain::Text(dictionary) = &part.domain { Some(dictionary) } else { None }
}

fn as_floats(part: &Bound) -> Node {
    let Domain::Values(values, _) = &part.domain else { return part.node.clone() };
    let codes = values.iter().map(|value| value.as_number().map_or(0, float_code));
    part.node.clone().recoded(Arc::new([0].into_iter().chain(codes).collect::<Vec<_>>().into()))
}
