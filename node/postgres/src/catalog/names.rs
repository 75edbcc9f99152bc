//! Names of tables and types as text, both ways.

use datafusion::sql::sqlparser::tokenizer::Token;
use volans_sql::dialect::{self, Name, ast};
use volans_sql::error::{Result, SqlError};
use volans_sql::types::{Numeric, NumericForm, SqlType};

use super::objects::{Namespace, Objects};
use crate::state;
use crate::tokens::Tokens;

/// The words that cannot stand bare as the name of a column.
const RESERVED: &str = "all analyse analyze and any array as asc asymmetric authorization between binary both case cast \
    check collate collation column concurrently constraint create cross current_catalog current_date current_role \
    current_schema current_time current_timestamp current_user default deferrable desc distinct do else end except false \
    fetch for foreign freeze from full grant group having ilike in initially inner intersect into is isnull join lateral \
    leading left like limit localtime localtimestamp natural not notnull null offset on only or order outer overlaps \
    placing primary references returning right select session_user similar some symmetric table tablesample then to \
    trailing true union unique user using variadic verbose when where window with";

pub(super) fn reserved_words() -> impl Iterator<Item = &'static str> {
    RESERVED.split_ascii_whitespace()
}

/// The name as SQL, in quotes if it needs them.
pub(super) fn quote(name: &str) -> String {
    let is_plain = name.starts_with(|c: char| c.is_ascii_lowercase() || c == '_')
        && name.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_')
        && reserved_words().all(|word| word != name);
    if is_plain { name.to_owned() } else { format!("\"{}\"", name.replace('"', "\"\"")) }
}

/// The parts of a name such as `public."My Table"`.
pub(super) fn split(text: &str) -> Result<Vec<Name>> {
    let parts = || {
        let all = dialect::tokenize(text)?;
        let mut tokens = Tokens(&all);
        let mut parts = vec![Name::from(&tokens.identifier()?)];
        while tokens.take(&Token::Period) {
            parts.push(Name::from(&tokens.identifier()?));
        }
        tokens.expect_end().map(|()| parts)
    };
    parts().map_err(|_| SqlError::new(state::INVALID_NAME, format!("invalid name syntax: \"{text}\"")))
}

impl Objects {
    /// Every table, view and index: its OID, its schema and its name.
    fn classes(&self) -> impl Iterator<Item = (u32, Namespace, String)> {
        let indexes = self.keyed().map(|table| (table.index_oid(), table.namespace, table.key_name()));
        self.relations().map(|relation| (relation.oid, relation.namespace, relation.name.clone())).chain(indexes)
    }

    /// The OID that a name or a number stands for.
    pub(super) fn find_class(&self, text: &str) -> Result<Option<u32>> {
        if let Ok(oid) = text.parse() {
            return Ok(Some(oid));
        }
        let mut parts = split(text)?.into_iter().rev();
        let (name, schema) = (parts.next(), parts.next());
        let is_searched = |namespace: Namespace| match &schema {
            Some(schema) => schema.text == namespace.name(),
            None => namespace != Namespace::InformationSchema,
        };
        let classes: Vec<_> = self.classes().filter(|(_, namespace, _)| is_searched(*namespace)).collect();
        let found = name.and_then(|name| name.find(classes.iter().map(|(.., name)| name.as_str())));
        Ok(found.map(|index| classes[index].0))
    }

    pub(super) fn class(&self, text: &str) -> Result<u32> {
        let unknown = || SqlError::new(state::UNDEFINED_TABLE, format!("relation \"{text}\" does not exist"));
        self.find_class(text)?.ok_or_else(unknown)
    }

    /// The name, with its schema if that is not searched.
    pub(super) fn class_name(&self, oid: u32) -> Option<String> {
        let (_, namespace, name) = self.classes().find(|(known, ..)| *known == oid)?;
        let schema = if namespace == Namespace::InformationSchema { "information_schema." } else { "" };
        Some(format!("{schema}{}", quote(&name)))
    }

    pub(super) fn class_namespace(&self, oid: u32) -> Option<Namespace> {
        self.classes().find(|(known, ..)| *known == oid).map(|(_, namespace, _)| namespace)
    }
}

/// The OID that a type's name or a number stands for.
pub(super) fn find_type(text: &str) -> Option<u32> {
    let named = || {
        let [ast::Statement::Query(query)] = &dialect::parse(&format!("SELECT NULL::{text}")).ok()?[..] else {
            return None;
        };
        match &query.body.as_select()?.projection[..] {
            [ast::SelectItem::UnnamedExpr(ast::Expr::Cast { data_type, .. })] => SqlType::from_ast(data_type).ok(),
            _ => None,
        }
    };
    text.parse().ok().or_else(|| named().map(|ty| ty.oid()))
}

/// What `format_type` gives.
pub(super) fn type_name(oid: u32, modifier: Option<i32>) -> String {
    fn modified(ty: SqlType, modifier: u32) -> SqlType {
        match ty {
            SqlType::Varchar(_) => SqlType::Varchar(Some(modifier)),
            SqlType::Numeric(_) => {
                let [_, precision, _, scale] = modifier.to_be_bytes();
                SqlType::Numeric(Numeric { precision, scale, form: NumericForm::Declared })
            }
            SqlType::Array(element) => SqlType::array(modified(*element, modifier)),
            other => other,
        }
    }
    // A modifier counts the four bytes of a value's length.
    match (SqlType::from_oid(oid), modifier.and_then(|modifier| u32::try_from(modifier.checked_sub(4)?).ok())) {
        (Some(ty), Some(modifier)) => modified(ty, modifier).to_string(),
        (Some(ty), None) => ty.base_name(),
        (None, _) => if oid == 0 { "-" } else { "???" }.to_owned(),
    }
}
