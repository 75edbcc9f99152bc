//! One numbering of a key's or an input's values across all parts. With it a thread keeps one table of groups whichever
//! parts it reads, and tables merge without a look at any value.

use std::sync::Arc;

use volans_columns::{Coded, Codes, Domain, TextUnion};
use volans_shared::Collation;

use crate::bind::{Alignment, Conversion, align_texts};
use crate::run::Node;

/// What the codes stand for.
#[derive(Clone, Debug)]
pub(super) enum Numbering {
    Domain(Domain),
    /// Its codes tell texts apart, and need not ascend with them.
    Texts(Arc<TextUnion>),
}

/// A numbering, and how each part's codes are brought into it.
pub(super) struct Renumbering {
    pub(super) numbering: Numbering,
    conversions: Vec<Conversion>,
    /// From the converted codes to those that ascend by bytes, where that is needed.
    ranks: Conversion,
}

impl Numbering {
    pub(super) fn max_code(&self) -> u64 {
        match self {
            Self::Domain(domain) => domain.max_code(),
            Self::Texts(union) => union.max_code(),
        }
    }

    pub(super) fn values(&self, codes: Codes<'static>) -> Coded<'static> {
        match self {
            Self::Domain(domain) => Coded { domain: domain.clone(), codes },
            Self::Texts(union) => union.texts(codes),
        }
    }

    pub(super) fn domain(&self) -> Option<&Domain> {
        if let Self::Domain(domain) = self { Some(domain) } else { None }
    }
}

impl Renumbering {
    /// Of each part's domain. `None` if they differ in kind, unless they `are_listed`.
    pub(super) fn new(domains: &[Domain], are_listed: bool, needs_order: bool) -> Option<Self> {
        if !needs_order && let Some((union, conversions)) = align_texts(domains, |union| union) {
            return Some(Self { numbering: Numbering::Texts(Arc::new(union)), conversions, ranks: Conversion::Same });
        }
        let Alignment { domain, conversions } =
            Alignment::of(domains).or_else(|| are_listed.then(|| Alignment::by_value(domains)))?;
        let (domain, ranks) = if needs_order { by_bytes(domain) } else { (domain, Conversion::Same) };
        Some(Self { numbering: Numbering::Domain(domain), conversions, ranks })
    }

    pub(super) fn apply(&self, part: usize, node: Node) -> Node {
        self.ranks.apply(self.conversions[part].apply(node))
    }
}

/// The same values, with text in the order of its bytes.
fn by_bytes(domain: Domain) -> (Domain, Conversion) {
    let Coded { domain, codes } = match &domain {
        Domain::Text(texts) if texts.collation() != Collation::Bytes => {
            let resorted = texts.resorted();
            Coded { domain: Domain::Text(resorted.dictionary.clone()), codes: resorted.recodings[0].clone() }
        }
        Domain::Values(values, Collation::Folded) => {
            let codes = Codes::collect(values.len() as u64, 0..=values.len() as u64);
            Coded { domain, codes }.map(Collation::Bytes, |value| value)
        }
        _ => return (domain, Conversion::Same),
    };
    (domain, Conversion::Recode(Arc::new(codes)))
}
