//! Names as a statement writes them, and the rule by which they find what they name.

use datafusion::sql::sqlparser::ast::{Ident, ObjectName, Spanned};
use datafusion::sql::sqlparser::tokenizer::Span;

use crate::error::{Result, SqlError};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Name {
    /// In lower case, unless it was quoted.
    pub text: String,
    pub quoted: bool,
    /// Written in single quotes, as the path of a file is.
    pub literal: bool,
    pub span: Span,
}

impl From<&Ident> for Name {
    fn from(ident: &Ident) -> Self {
        let quoted = ident.quote_style.is_some();
        let text = if quoted { ident.value.clone() } else { ident.value.to_ascii_lowercase() };
        Self { text, quoted, literal: ident.quote_style == Some('\''), span: ident.span }
    }
}

impl Name {
    /// The position of the name that this one means: itself, or if it is not quoted, the only one that differs from
    /// it in case alone.
    pub fn find<S: AsRef<str>>(&self, names: impl IntoIterator<Item = S>) -> Option<usize> {
        let mut alike = Vec::new();
        for (position, name) in names.into_iter().enumerate() {
            if name.as_ref() == self.text {
                return Some(position);
            }
            if self.matches(name.as_ref(), false) {
                alike.push(position);
            }
        }
        alike.first().copied().filter(|_| alike.len() == 1)
    }

    pub(super) fn matches(&self, name: &str, exactly: bool) -> bool {
        if exactly || self.quoted { name == self.text } else { name.eq_ignore_ascii_case(&self.text) }
    }

    /// The last part of a dotted name, and the one before it.
    pub(super) fn split(name: &ObjectName) -> Result<(Option<Self>, Self)> {
        let mut parts = name.0.iter().rev().map_while(|part| part.as_ident()).map(Self::from);
        let last = parts.next().filter(|_| name.0.len() <= 3);
        let last = last.ok_or_else(|| SqlError::syntax(format!("improper qualified name: {name}")).at(name.span()))?;
        Ok((parts.next(), last))
    }
}
