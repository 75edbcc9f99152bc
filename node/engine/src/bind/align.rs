//! Bringing several expressions into one domain, so that their codes can be compared or grouped together.

use std::sync::Arc;

use volans_columns::{
    Code, Coded, Codes, Dictionary, Domain, Ints, Rescaling, TextUnion, float_code, unify, with_codes,
};
use volans_shared::{Kind, Result};

use super::{Binder, Bound};
use crate::run::Node;

/// One domain for several, with the way into it from each.
pub(crate) struct Alignment {
    pub(crate) domain: Domain,
    pub(crate) conversions: Vec<Conversion>,
}

/// Takes codes from one domain to another as they are read.
#[derive(Clone, Debug)]
pub(crate) enum Conversion {
    Same,
    Rescale(Rescaling),
    Recode(Arc<Codes<'static>>),
}

impl Binder<'_> {
    /// Each expression comes with its binder.
    pub(crate) fn align(mut parts: Vec<(&Self, Bound)>) -> Result<(Domain, Vec<Node>)> {
        let domains = |parts: &[(&Self, Bound)]| Vec::from_iter(parts.iter().map(|(_, part)| part.domain_in_use()));
        let Alignment { domain, conversions } = match Alignment::of(&domains(&parts)) {
            Some(alignment) => alignment,
            None => {
                let listed = parts.into_iter().map(|(binder, part)| Ok((binder, binder.listed(part)?)));
                parts = listed.collect::<Result<_>>()?;
                Alignment::by_value(&domains(&parts))
            }
        };
        Ok((domain, parts.into_iter().zip(conversions).map(|((_, part), way)| way.apply(part.node)).collect()))
    }
}

impl Alignment {
    /// `None` if the domains are of different kinds, so that only their values can be brought together.
    pub(crate) fn of(domains: &[Domain]) -> Option<Self> {
        let filled = || domains.iter().filter(|domain| domain.max_code() > 0);
        let first = filled().next().cloned().unwrap_or(Domain::EMPTY);
        if filled().all(|domain| domain.is_same(&first)) {
            return Some(Self { domain: first, conversions: convert(domains, |_| None) });
        }
        if let Some(all) = filled().map(ints_of).collect::<Option<Vec<_>>>().and_then(|spans| Ints::covering(&spans)) {
            let conversions = convert(domains, |own| Some(Conversion::Rescale(ints_of(own)?.rescaling_to(&all))));
            return Some(Self { domain: Domain::Ints(all), conversions });
        }
        if let Some((union, conversions)) = align_texts(domains, TextUnion::into_sorted) {
            return Some(Self { domain: Domain::Text(union.sorted), conversions });
        }
        let are_floats = filled().all(|domain| domain.kind() == Some(Kind::Float));
        are_floats.then(|| Self { domain: Domain::Floats, conversions: convert(domains, to_floats) })
    }

    /// Of domains that are small enough to go through.
    pub(crate) fn by_value(domains: &[Domain]) -> Self {
        let every_code = |domain: &Domain| Coded {
            domain: domain.clone(),
            codes: Codes::collect(domain.max_code(), 0..=domain.max_code()),
        };
        let (domain, tables) = unify(&domains.iter().map(every_code).collect::<Vec<_>>());
        let recode = |table: Codes<'static>| {
            if table.len() > 1 { Conversion::Recode(Arc::new(table)) } else { Conversion::Same }
        };
        Self { domain, conversions: tables.into_iter().map(recode).collect() }
    }
}

impl Conversion {
    pub(crate) fn apply(&self, node: Node) -> Node {
        match self {
            Self::Same => node,
            Self::Rescale(rescaling) => node.rescaled(*rescaling),
            Self::Recode(table) => node.recoded(table.clone()),
        }
    }
}

/// The union of some dictionaries, once it has been through `prepare`. `None` unless the domains are texts of more than
/// one dictionary.
pub(crate) fn align_texts(
    domains: &[Domain],
    prepare: fn(TextUnion) -> TextUnion,
) -> Option<(TextUnion, Vec<Conversion>)> {
    let dictionaries: Vec<&Arc<Dictionary>> =
        domains.iter().filter(|domain| domain.max_code() > 0).map(dictionary_of).collect::<Option<_>>()?;
    if dictionaries.windows(2).all(|pair| Arc::ptr_eq(pair[0], pair[1])) {
        return None;
    }
    let union = prepare(TextUnion::of(&dictionaries));
    let mut recodings = union.recodings.iter().cloned();
    let conversions =
        convert(domains, |_| recodings.next().filter(|table| !is_identity(table)).map(Conversion::Recode));
    Some((union, conversions))
}

/// A column with few values often has all of them in every part.
fn is_identity(table: &Codes<'_>) -> bool {
    with_codes!(table, |codes| codes.iter().rev().map(|code| code.index()).eq((0..codes.len()).rev()))
}

/// An empty domain has only the null code, which means the same everywhere.
fn convert(domains: &[Domain], mut conversion: impl FnMut(&Domain) -> Option<Conversion>) -> Vec<Conversion> {
    let conversions = domains.iter().map(|domain| if domain.max_code() > 0 { conversion(domain) } else { None });
    conversions.map(|conversion| conversion.unwrap_or(Conversion::Same)).collect()
}

fn ints_of(domain: &Domain) -> Option<Ints> {
    if let Domain::Ints(ints) = domain { Some(*ints) } else { None }
}

fn dictionary_of(domain: &Domain) -> Option<&Arc<Dictionary>> {
    if let Domain::Text(dictionary) = domain { Some(dictionary) } else { None }
}

fn to_floats(domain: &Domain) -> Option<Conversion> {
    let Domain::Values(values, _) = domain else { return None };
    let codes = values.iter().map(|value| value.as_number().map_or(0, float_code));
    Some(Conversion::Recode(Arc::new([0].into_iter().chain(codes).collect::<Vec<_>>().into())))
}
