//! Errors as PostgreSQL reports them: a SQLSTATE, a message and a place in the statement.

use std::fmt::Display;

use datafusion::arrow::error::ArrowError;
use datafusion::common::{DataFusionError, SchemaError};
use datafusion::sql::sqlparser::ast::Spanned;
use datafusion::sql::sqlparser::tokenizer::Span;
use volans_shared::{Error, ErrorKind};

pub type Result<T, E = SqlError> = std::result::Result<T, E>;

/// The SQLSTATEs that Volans reports, under PostgreSQL's names for them.
pub mod state {
    pub const PROTOCOL_VIOLATION: &str = "08P01";
    pub const FEATURE_NOT_SUPPORTED: &str = "0A000";
    pub const CARDINALITY_VIOLATION: &str = "21000";
    pub const DATA_EXCEPTION: &str = "22000";
    pub const STRING_DATA_RIGHT_TRUNCATION: &str = "22001";
    pub const NUMERIC_VALUE_OUT_OF_RANGE: &str = "22003";
    pub const NULL_VALUE_NOT_ALLOWED: &str = "22004";
    pub const INVALID_DATETIME_FORMAT: &str = "22007";
    pub const DATETIME_FIELD_OVERFLOW: &str = "22008";
    pub const SUBSTRING_ERROR: &str = "22011";
    pub const DIVISION_BY_ZERO: &str = "22012";
    pub const INVALID_PRECEDING_OR_FOLLOWING_SIZE: &str = "22013";
    pub const INVALID_ARGUMENT_FOR_NTILE: &str = "22014";
    pub const INVALID_ARGUMENT_FOR_NTH_VALUE: &str = "22016";
    pub const INVALID_REGULAR_EXPRESSION: &str = "2201B";
    pub const INVALID_ARGUMENT_FOR_LOGARITHM: &str = "2201E";
    pub const INVALID_ARGUMENT_FOR_POWER_FUNCTION: &str = "2201F";
    pub const INVALID_ARGUMENT_FOR_WIDTH_BUCKET: &str = "2201G";
    pub const INVALID_ROW_COUNT_IN_LIMIT_CLAUSE: &str = "2201W";
    pub const INVALID_ROW_COUNT_IN_RESULT_OFFSET_CLAUSE: &str = "2201X";
    pub const CHARACTER_NOT_IN_REPERTOIRE: &str = "22021";
    pub const INVALID_PARAMETER_VALUE: &str = "22023";
    pub const INVALID_ESCAPE_SEQUENCE: &str = "22025";
    pub const ARRAY_SUBSCRIPT_ERROR: &str = "2202E";
    pub const INVALID_TEXT_REPRESENTATION: &str = "22P02";
    pub const INVALID_BINARY_REPRESENTATION: &str = "22P03";
    pub const BAD_COPY_FILE_FORMAT: &str = "22P04";
    pub const NOT_NULL_VIOLATION: &str = "23502";
    pub const UNIQUE_VIOLATION: &str = "23505";
    pub const READ_ONLY_SQL_TRANSACTION: &str = "25006";
    pub const IN_FAILED_SQL_TRANSACTION: &str = "25P02";
    pub const INVALID_SQL_STATEMENT_NAME: &str = "26000";
    pub const INVALID_AUTHORIZATION_SPECIFICATION: &str = "28000";
    pub const DEPENDENT_OBJECTS_STILL_EXIST: &str = "2BP01";
    pub const INVALID_CATALOG_NAME: &str = "3D000";
    pub const INVALID_SCHEMA_NAME: &str = "3F000";
    pub const SERIALIZATION_FAILURE: &str = "40001";
    pub const INSUFFICIENT_PRIVILEGE: &str = "42501";
    pub const SYNTAX_ERROR: &str = "42601";
    pub const INVALID_NAME: &str = "42602";
    pub const DUPLICATE_COLUMN: &str = "42701";
    pub const AMBIGUOUS_COLUMN: &str = "42702";
    pub const UNDEFINED_COLUMN: &str = "42703";
    pub const UNDEFINED_OBJECT: &str = "42704";
    pub const DUPLICATE_ALIAS: &str = "42712";
    pub const GROUPING_ERROR: &str = "42803";
    pub const DATATYPE_MISMATCH: &str = "42804";
    pub const WRONG_OBJECT_TYPE: &str = "42809";
    pub const CANNOT_COERCE: &str = "42846";
    pub const UNDEFINED_FUNCTION: &str = "42883";
    pub const UNDEFINED_TABLE: &str = "42P01";
    pub const UNDEFINED_PARAMETER: &str = "42P02";
    pub const DUPLICATE_DATABASE: &str = "42P04";
    pub const DUPLICATE_TABLE: &str = "42P07";
    pub const INVALID_COLUMN_REFERENCE: &str = "42P10";
    pub const INVALID_TABLE_DEFINITION: &str = "42P16";
    pub const INDETERMINATE_DATATYPE: &str = "42P18";
    pub const INVALID_RECURSION: &str = "42P19";
    pub const WINDOWING_ERROR: &str = "42P20";
    pub const OUT_OF_MEMORY: &str = "53200";
    pub const PROGRAM_LIMIT_EXCEEDED: &str = "54000";
    pub const STATEMENT_TOO_COMPLEX: &str = "54001";
    pub const TOO_MANY_COLUMNS: &str = "54011";
    pub const OBJECT_NOT_IN_PREREQUISITE_STATE: &str = "55000";
    pub const QUERY_CANCELED: &str = "57014";
    pub const CANNOT_CONNECT_NOW: &str = "57P03";
    pub const IO_ERROR: &str = "58030";
    pub const INTERNAL_ERROR: &str = "XX000";
    pub const DATA_CORRUPTED: &str = "XX001";
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct SqlError {
    /// The SQLSTATE.
    pub code: &'static str,
    pub message: String,
    /// The offset of the fault in the statement's text, in characters from 0.
    pub position: Option<usize>,
    pub detail: Option<String>,
    pub hint: Option<String>,
    /// The line and column of the fault, from 1, which is all that the syntax tree knows.
    place: Option<(u32, u32)>,
}

impl SqlError {
    pub fn new(code: &'static str, message: impl Display) -> Self {
        Self { code, message: message.to_string(), position: None, detail: None, hint: None, place: None }
    }

    /// Refuses by name something that PostgreSQL has and Volans lacks.
    pub fn unsupported(what: impl Display) -> Self {
        Self::new(state::FEATURE_NOT_SUPPORTED, format!("{what} is not supported"))
    }

    pub fn syntax(message: impl Display) -> Self {
        Self::new(state::SYNTAX_ERROR, message)
    }

    pub fn internal(message: impl Display) -> Self {
        Self::new(state::INTERNAL_ERROR, message)
    }

    pub(crate) fn out_of_range(what: impl Display) -> Self {
        Self::new(state::NUMERIC_VALUE_OUT_OF_RANGE, format!("{what} out of range"))
    }

    pub(crate) fn division_by_zero() -> Self {
        Self::new(state::DIVISION_BY_ZERO, "division by zero")
    }

    pub(crate) fn invalid_parameter(message: impl Display) -> Self {
        Self::new(state::INVALID_PARAMETER_VALUE, message)
    }

    /// Places the error at the start of `span`, unless it has a more exact place already.
    #[must_use]
    pub fn at(mut self, span: Span) -> Self {
        if self.place.is_none() && span.start.line > 0 {
            self.place = u32::try_from(span.start.line).ok().zip(u32::try_from(span.start.column).ok());
        }
        self
    }

    /// Places the error at a node of the syntax tree. The node's span is costly, so it is found only if it is needed.
    #[must_use]
    pub fn at_node(self, node: &impl Spanned) -> Self {
        if self.place.is_some() { self } else { self.at(node.span()) }
    }

    /// Forgets the place, for a fault in a text that the user did not send, such as a view's.
    #[must_use]
    pub fn without_place(mut self) -> Self {
        (self.place, self.position) = (None, None);
        self
    }

    /// Fills in `position`, given the text that the statement was parsed from.
    #[must_use]
    pub fn locate(mut self, text: &str) -> Self {
        if let (None, Some((line, column))) = (self.position, self.place) {
            let lines = text.split_inclusive('\n').take(line as usize - 1);
            let before: usize = lines.map(|line| line.chars().count()).sum();
            self.position = Some(before + (column as usize).saturating_sub(1));
        }
        self
    }

    #[must_use]
    pub fn with_detail(mut self, detail: impl Display) -> Self {
        self.detail = Some(detail.to_string());
        self
    }

    #[must_use]
    pub fn with_hint(mut self, hint: impl Display) -> Self {
        self.hint = Some(hint.to_string());
        self
    }

    /// Hints at the candidate nearest to `name`, if one is near enough to be a slip.
    #[must_use]
    pub fn suggest<S: AsRef<str>>(self, name: &str, candidates: impl IntoIterator<Item = S>) -> Self {
        let candidates: Vec<S> = candidates.into_iter().collect();
        match volans_shared::suggest::nearest(name, candidates.iter().map(AsRef::as_ref)) {
            Some(nearest) => self.with_hint(format!("Perhaps you meant \"{nearest}\".")),
            None => self,
        }
    }

    fn from_datafusion(error: &DataFusionError) -> Self {
        match error {
            DataFusionError::ArrowError(error, _) => Self::from_arrow(error),
            DataFusionError::External(error) => Self::from_external(error.as_ref()),
            DataFusionError::Context(_, error) | DataFusionError::Diagnostic(_, error) => Self::from_datafusion(error),
            DataFusionError::Shared(error) => Self::from_datafusion(error),
            DataFusionError::Collection(errors) if !errors.is_empty() => Self::from_datafusion(&errors[0]),
            DataFusionError::NotImplemented(message) => Self::new(state::FEATURE_NOT_SUPPORTED, message),
            DataFusionError::ResourcesExhausted(message) => {
                Self::new(state::OUT_OF_MEMORY, "the query needs more memory than its budget").with_detail(message)
            }
            DataFusionError::IoError(error) => Self::new(state::IO_ERROR, error),
            DataFusionError::Execution(message) if message.contains("more than one row") => Self::too_many_rows(),
            DataFusionError::Execution(message) => Self::new(state::DATA_EXCEPTION, message),
            DataFusionError::Plan(message) => Self::new(state::FEATURE_NOT_SUPPORTED, message),
            DataFusionError::SchemaError(error, _) if matches!(**error, SchemaError::FieldNotFound { .. }) => {
                Self::new(state::UNDEFINED_COLUMN, error)
            }
            other => Self::internal(other.message()),
        }
    }

    pub(crate) fn too_many_rows() -> Self {
        Self::new(state::CARDINALITY_VIOLATION, "more than one row returned by a subquery used as an expression")
    }

    fn from_arrow(error: &ArrowError) -> Self {
        match error {
            ArrowError::ExternalError(error) => Self::from_external(error.as_ref()),
            ArrowError::DivideByZero => Self::division_by_zero(),
            ArrowError::ArithmeticOverflow(detail) => Self::out_of_range("value").with_detail(detail),
            ArrowError::CastError(message) | ArrowError::ParseError(message) => {
                Self::new(state::INVALID_TEXT_REPRESENTATION, message)
            }
            ArrowError::NotYetImplemented(message) => Self::new(state::FEATURE_NOT_SUPPORTED, message),
            ArrowError::MemoryError(message) => Self::new(state::OUT_OF_MEMORY, message),
            ArrowError::OffsetOverflowError(_) => Self::new(state::PROGRAM_LIMIT_EXCEEDED, error),
            other => Self::internal(other),
        }
    }

    fn from_external(error: &(dyn std::error::Error + 'static)) -> Self {
        if let Some(error) = error.downcast_ref::<Self>() {
            error.clone()
        } else if let Some(error) = error.downcast_ref::<Error>() {
            error.clone().into()
        } else if let Some(error) = error.downcast_ref::<DataFusionError>() {
            Self::from_datafusion(error)
        } else if let Some(error) = error.downcast_ref::<ArrowError>() {
            Self::from_arrow(error)
        } else {
            error.source().map_or_else(|| Self::internal(error), Self::from_external)
        }
    }

    fn kind(&self) -> ErrorKind {
        match self.code {
            state::UNDEFINED_TABLE | state::INVALID_CATALOG_NAME => ErrorKind::NotFound,
            state::UNIQUE_VIOLATION
            | state::SERIALIZATION_FAILURE
            | state::DUPLICATE_TABLE
            | state::DUPLICATE_DATABASE => ErrorKind::Conflict,
            state::INSUFFICIENT_PRIVILEGE | state::READ_ONLY_SQL_TRANSACTION => ErrorKind::Forbidden,
            state::QUERY_CANCELED => ErrorKind::Cancelled,
            state::CANNOT_CONNECT_NOW | state::IO_ERROR => ErrorKind::Unavailable,
            state::DATA_CORRUPTED => ErrorKind::Damaged,
            state::INTERNAL_ERROR => ErrorKind::Internal,
            code if code.starts_with("28") => ErrorKind::Unauthorized,
            code if code.starts_with("53") || code.starts_with("54") => ErrorKind::Limit,
            _ => ErrorKind::Invalid,
        }
    }
}

impl From<DataFusionError> for SqlError {
    fn from(error: DataFusionError) -> Self {
        Self::from_datafusion(&error)
    }
}

impl From<ArrowError> for SqlError {
    fn from(error: ArrowError) -> Self {
        Self::from_arrow(&error)
    }
}

impl From<SqlError> for DataFusionError {
    fn from(error: SqlError) -> Self {
        Self::External(Box::new(error))
    }
}

impl From<Error> for SqlError {
    fn from(error: Error) -> Self {
        let code = match error.kind {
            ErrorKind::Invalid => state::INVALID_PARAMETER_VALUE,
            ErrorKind::NotFound => state::UNDEFINED_OBJECT,
            ErrorKind::Conflict => state::SERIALIZATION_FAILURE,
            ErrorKind::Limit => state::PROGRAM_LIMIT_EXCEEDED,
            ErrorKind::Unauthorized => state::INVALID_AUTHORIZATION_SPECIFICATION,
            ErrorKind::Forbidden => state::INSUFFICIENT_PRIVILEGE,
            ErrorKind::Cancelled => state::QUERY_CANCELED,
            ErrorKind::Unavailable => state::CANNOT_CONNECT_NOW,
            ErrorKind::Damaged => state::DATA_CORRUPTED,
            ErrorKind::Internal => state::INTERNAL_ERROR,
        };
        Self::new(code, error.message)
    }
}

/// The HTTP API has one message, so the SQLSTATE, the detail and the hint go into it.
impl From<SqlError> for Error {
    fn from(error: SqlError) -> Self {
        let mut message = format!("{} (SQLSTATE {})", error.message, error.code);
        for sentence in [&error.detail, &error.hint].into_iter().flatten() {
            message.push_str(if message.ends_with('.') { " " } else { ". " });
            message.push_str(sentence);
        }
        let converted = Self::new(error.kind(), message);
        match error.position {
            Some(position) => converted.in_parameter("query").at(position),
            None => converted,
        }
    }
}
