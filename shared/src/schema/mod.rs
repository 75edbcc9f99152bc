//! An application's tables and their fields.

mod types;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub use self::types::{Encoding, ScalarType};
use crate::{Error, Result, suggest};

/// The name by which every object's ID is read.
pub const ID_FIELD: &str = "_ID";

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schema {
    /// The application's name.
    pub name: String,
    /// If set, it must be given to change or delete the application.
    pub key: Option<String>,
    pub options: BTreeMap<String, String>,
    pub tables: Vec<Table>,
    pub schedules: Vec<Schedule>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Schedule {
    pub task: String,
    pub cron: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Table {
    pub name: String,
    /// In the order of their declaration; those inside group fields too.
    pub fields: Vec<Field>,
    /// Each alias's name, with its `$`, and the text that it stands for.
    pub aliases: BTreeMap<String, String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Field {
    pub name: String,
    pub shape: Shape,
    /// The group field that holds this one.
    pub group: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Shape {
    /// With `many`, a set of values.
    Scalar {
        ty: ScalarType,
        many: bool,
    },
    /// A set of objects in the same shard.
    Link {
        table: String,
        inverse: String,
    },
    /// The objects, in any shard, whose inverse's junction equals this junction: a text field or `_ID`.
    XLink {
        table: String,
        inverse: String,
        junction: String,
    },
    Group,
    /// A list of values in order, which may repeat or be null. An empty array is not null.
    Array {
        ty: ScalarType,
    },
}

impl Shape {
    /// For a field that holds values, their type and whether a row may have several.
    pub fn scalar(&self) -> Option<(ScalarType, bool)> {
        match *self {
            Self::Scalar { ty, many } => Some((ty, many)),
            Self::Array { ty } => Some((ty, true)),
            Self::Link { .. } | Self::XLink { .. } | Self::Group => None,
        }
    }
}

impl Schema {
    pub fn table(&self, name: &str) -> Option<&Table> {
        self.tables.iter().find(|table| table.name == name)
    }

    /// The table, or an error that suggests the nearest name.
    pub fn require_table(&self, name: &str) -> Result<&Table> {
        self.table(name).ok_or_else(|| {
            let known = self.tables.iter().map(|table| table.name.as_str());
            Error::invalid(suggest::unknown("table", name, known)).context(format!("application {}", self.name))
        })
    }
}

impl Table {
    pub fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }

    /// The field, or an error that suggests the nearest name.
    pub fn require_field(&self, name: &str) -> Result<&Field> {
        self.field(name).ok_or_else(|| {
            let known = self.fields.iter().map(|field| field.name.as_str());
            Error::invalid(suggest::unknown("field", name, known)).context(format!("table {}", self.name))
        })
    }

    /// The scalars and links below a group field, at any depth; for any other field, itself.
    pub fn leaves<'a>(&'a self, field: &'a Field) -> Vec<&'a Field> {
        if field.shape != Shape::Group {
            return vec![field];
        }
        let members = self.fields.iter().filter(|member| member.group.as_ref() == Some(&field.name));
        members.flat_map(|member| self.leaves(member)).collect()
    }
}

impl Field {
    pub fn scalar(name: impl Into<String>, ty: ScalarType, many: bool) -> Self {
        Self { name: name.into(), shape: Shape::Scalar { ty, many }, group: None }
    }

    pub fn array(name: impl Into<String>, ty: ScalarType) -> Self {
        Self { name: name.into(), shape: Shape::Array { ty }, group: None }
    }
}
