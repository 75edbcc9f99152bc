//! A value as it goes over the wire: a [`Value`], with the name of a type on each of its parts.

use serde::ser::{Serialize, SerializeMap, Serializer};
use volans_shared::{Collation, Error, Json, Result, Value, time};

use crate::json::object;

/// The most items that a list made by a function may have.
pub(super) const MOST_ITEMS: usize = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Type {
    Int,
    Long,
    Float,
    Bool,
    Unicode,
    None,
    Decimal,
    Complex,
    Date,
    Time,
    DateTime,
    /// The name of a type.
    Name,
    List,
    Tuple,
    Generator,
    Set,
    FrozenSet,
    Dict,
    Environment,
    Descriptor,
    Haplotype,
    Fact,
    Edge,
}

pub(super) const TYPES: [(&str, Type); 23] = [
    ("int", Type::Int),
    ("long", Type::Long),
    ("float", Type::Float),
    ("bool", Type::Bool),
    ("unicode", Type::Unicode),
    ("NoneType", Type::None),
    ("Decimal", Type::Decimal),
    ("complex", Type::Complex),
    ("date", Type::Date),
    ("time", Type::Time),
    ("datetime", Type::DateTime),
    ("type", Type::Name),
    ("list", Type::List),
    ("tuple", Type::Tuple),
    ("generator", Type::Generator),
    ("set", Type::Set),
    ("frozenset", Type::FrozenSet),
    ("dict", Type::Dict),
    ("Environment", Type::Environment),
    ("Descriptor", Type::Descriptor),
    ("Haplotype", Type::Haplotype),
    ("Fact", Type::Fact),
    ("Edge", Type::Edge),
];

impl Type {
    pub(super) fn name(self) -> &'static str {
        TYPES.iter().find(|(_, ty)| *ty == self).map_or("", |(name, _)| name)
    }

    pub(super) fn has_items(self) -> bool {
        matches!(self, Self::List | Self::Tuple | Self::Generator | Self::Set | Self::FrozenSet)
    }

    pub(super) fn has_members(self) -> bool {
        matches!(self, Self::Dict | Self::Environment | Self::Descriptor | Self::Haplotype | Self::Fact | Self::Edge)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Typed {
    /// A type that JSON lacks, such as `date`, is held as its text.
    Scalar(Type, Value),
    Items(Type, Vec<Typed>),
    Members(Type, Vec<(String, Typed)>),
}

impl Typed {
    pub(super) const NONE: Self = Self::Scalar(Type::None, Value::Null);

    pub(super) fn of(value: impl Into<Value>) -> Self {
        match value.into() {
            Value::Null => Self::NONE,
            value @ Value::Bool(_) => Self::Scalar(Type::Bool, value),
            value @ Value::Int(_) => Self::Scalar(Type::Int, value),
            value @ Value::Float(_) => Self::Scalar(Type::Float, value),
            value @ Value::Text(_) => Self::Scalar(Type::Unicode, value),
            Value::Timestamp(millis) => {
                let micros = if millis % time::SECOND == 0 { "" } else { "000" };
                Self::Scalar(Type::DateTime, (time::format(millis).replace(' ', "T") + micros).into())
            }
            Value::Decimal(decimal) => Self::of(decimal.to_float()),
            value @ (Value::Date(_) | Value::Micros(_) | Value::Time(_) | Value::Interval(_)) => {
                Self::of(value.to_string())
            }
            Value::List(items) => Self::Items(Type::List, items.into_iter().map(Self::of).collect()),
            Value::Object(members) => {
                Self::members(Type::Dict, members.into_iter().map(|(key, value)| (key, Self::of(value))))
            }
        }
    }

    /// A float, or an error if JSON cannot hold it.
    pub(super) fn finite(float: f64) -> Result<Self> {
        if float.is_finite() { Ok(Self::of(float)) } else { Err(Error::invalid("the result is not a finite number")) }
    }

    pub(super) fn list(items: impl IntoIterator<Item = impl Into<Value>>) -> Result<Self> {
        let items: Vec<Self> = items.into_iter().take(MOST_ITEMS + 1).map(Self::of).collect();
        require_items(items.len())?;
        Ok(Self::Items(Type::List, items))
    }

    pub(super) fn members<K: Into<String>>(ty: Type, members: impl IntoIterator<Item = (K, Self)>) -> Self {
        Self::Members(ty, members.into_iter().map(|(key, member)| (key.into(), member)).collect())
    }

    pub(super) fn ty(&self) -> Type {
        let (Self::Scalar(ty, _) | Self::Items(ty, _) | Self::Members(ty, _)) = self;
        *ty
    }

    pub(super) fn get(&self, key: &str) -> Option<&Self> {
        let Self::Members(_, members) = self else { return None };
        members.iter().find(|(name, _)| name == key).map(|(_, member)| member)
    }

    /// Says what should have stood in place of this.
    pub(super) fn expected(&self, what: &str) -> Error {
        Error::invalid(format!("expected {what}, found {}", self.ty().name()))
    }

    pub(super) fn text(&self) -> Result<&str> {
        if let Self::Scalar(Type::Unicode, Value::Text(text)) = self { Ok(text) } else { Err(self.expected("text")) }
    }

    /// An integer or a float. A Boolean counts as 0 or 1.
    pub(super) fn number(&self) -> Result<Value> {
        match self {
            Self::Scalar(_, number @ (Value::Int(_) | Value::Float(_))) => Some(number.clone()),
            Self::Scalar(_, Value::Bool(truth)) => Some(Value::Int((*truth).into())),
            Self::Scalar(Type::Decimal, Value::Text(digits)) => digits.parse().ok().map(Value::Float),
            _ => None,
        }
        .ok_or_else(|| self.expected("a number"))
    }

    pub(super) fn float(&self) -> Result<f64> {
        self.number()?.as_number().ok_or_else(|| self.expected("a number"))
    }

    pub(super) fn integer(&self) -> Result<i64> {
        self.number().ok().and_then(|number| number.as_int()).ok_or_else(|| self.expected("an integer"))
    }

    pub(super) fn items(&self) -> Result<&[Self]> {
        if let Self::Items(_, items) = self { Ok(items) } else { Err(self.expected("a list")) }
    }

    pub(super) fn floats(&self) -> Result<Vec<f64>> {
        self.items()?.iter().map(Self::float).collect()
    }

    /// Without the types.
    pub(super) fn plain(&self) -> Value {
        match self {
            Self::Scalar(_, value) => value.clone(),
            Self::Items(_, items) => Value::List(items.iter().map(Self::plain).collect()),
            Self::Members(_, members) => object(members.iter().map(|(key, member)| (key, member.plain()))),
        }
    }

    /// What it is sorted and compared by: numbers of all types go by their value, and members in key order.
    pub(super) fn rank(&self) -> Value {
        match self {
            Self::Scalar(Type::Bool | Type::Decimal, _) => self.number().unwrap_or_default(),
            Self::Scalar(_, value) => value.clone(),
            Self::Items(_, items) => Value::List(items.iter().map(Self::rank).collect()),
            Self::Members(_, members) => {
                let mut members: Vec<_> = members.iter().map(|(key, member)| (key, member.rank())).collect();
                members.sort_by_key(|(key, _)| *key);
                object(members)
            }
        }
    }

    pub(super) fn has_rank(&self, rank: &Value) -> bool {
        self.rank().compare(rank, Collation::Bytes).is_eq()
    }

    /// About how many bytes it takes in memory.
    pub(super) fn weight(&self) -> usize {
        match self {
            Self::Scalar(_, value) => value.weight(),
            Self::Items(_, items) => items.iter().map(Self::weight).sum(),
            Self::Members(_, members) => members.iter().map(|(key, member)| key.len() + member.weight()).sum(),
        }
        .saturating_add(size_of::<Self>())
    }
}

/// `{"type", "value"}`, and so for each part.
impl Serialize for Typed {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        struct Members<'a>(&'a [(String, Typed)]);
        impl Serialize for Members<'_> {
            fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                out.collect_map(self.0.iter().map(|(key, member)| (key, member)))
            }
        }
        let mut out = out.serialize_map(Some(2))?;
        out.serialize_entry("type", self.ty().name())?;
        match self {
            Self::Scalar(_, value) => out.serialize_entry("value", &Json(value)),
            Self::Items(_, items) => out.serialize_entry("value", items),
            Self::Members(_, members) => out.serialize_entry("value", &Members(members)),
        }?;
        out.end()
    }
}

pub(super) fn require_items(count: usize) -> Result<()> {
    if count > MOST_ITEMS {
        return Err(Error::limit(format!("a list may have at most {MOST_ITEMS} items")));
    }
    Ok(())
}
