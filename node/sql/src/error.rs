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
    macro_rules! states {
        ($($name:ident = $code:literal,)*) => {
            $(pub const $name: &str = $code;)*
            pub(super) const ALL: &[&str] = &[$($code),*];
        };
    }

    states! {
        PROTOCOL_VIOLATION = "08P01",
        FEATURE_NOT_SUPPORTED = "0A000",
        CARDINALITY_VIOLATION = "21000",
        DATA_EXCEPTION = "22000",
        STRING_DATA_RIGHT_TRUNCATION = "22001",
        NUMERIC_VALUE_OUT_OF_RANGE = "22003",
        NULL_VALUE_NOT_ALLOWED = "22004",
        INVALID_DATETIME_FORMAT = "22007",
        DATETIME_FIELD_OVERFLOW = "22008",
        SUBSTRING_ERROR = "22011",
        DIVISION_BY_ZERO = "22012",
        INVALID_PRECEDING_OR_FOLLOWING_SIZE = "22013",
        INVALID_ARGUMENT_FOR_NTILE = "22014",
        INVALID_ARGUMENT_FOR_NTH_VALUE = "22016",
        INVALID_REGULAR_EXPRESSION = "2201B",
        INVALID_ARGUMENT_FOR_LOGARITHM = "2201E",
        INVALID_ARGUMENT_FOR_POWER_FUNCTION = "2201F",
        INVALID_ARGUMENT_FOR_WIDTH_BUCKET = "2201G",
        INVALID_ROW_COUNT_IN_LIMIT_CLAUSE = "2201W",
        INVALID_ROW_COUNT_IN_RESULT_OFFSET_CLAUSE = "2201X",
        CHARACTER_NOT_IN_REPERTOIRE = "22021",
        INVALID_PARAMETER_VALUE = "22023",
        INVALID_ESCAPE_SEQUENCE = "22025",
        ARRAY_SUBSCRIPT_ERROR = "2202E",
        INVALID_TEXT_REPRESENTATION = "22P02",
        INVALID_BINARY_REPRESENTATION = "22P03",
        BAD_COPY_FILE_FORMAT = "22P04",
        NOT_NULL_VIOLATION = "23502",
        UNIQUE_VIOLATION = "23505",
        READ_ONLY_SQL_TRANSACTION = "25006",
        IN_FAILED_SQL_TRANSACTION = "25P02",
        INVALID_SQL_STATEMENT_NAME = "26000",
        INVALID_AUTHORIZATION_SPECIFICATION = "28000",
        DEPENDENT_OBJECTS_STILL_EXIST = "2BP01",
        INVALID_CATALOG_NAME = "3D000",
        INVALID_SCHEMA_NAME = "3F000",
        SERIALIZATION_FAILURE = "40001",
        INSUFFICIENT_PRIVILEGE = "42501",
        SYNTAX_ERROR = "42601",
        INVALID_NAME = "42602",
        DUPLICATE_COLUMN = "42701",
        AMBIGUOUS_COLUMN = "42702",
        UNDEFINED_COLUMN = "42703",
        UNDEFINED_OBJECT = "42704",
        DUPLICATE_ALIAS = "42712",
        AMBIGUOUS_FUNCTION = "42725",
        GROUPING_ERROR = "42803",
        DATATYPE_MISMATCH = "42804",
        WRONG_OBJECT_TYPE = "42809",
        CANNOT_COERCE = "42846",
        UNDEFINED_FUNCTION = "42883",
        UNDEFINED_TABLE = "42P01",
        UNDEFINED_PARAMETER = "42P02",
        DUPLICATE_DATABASE = "42P04",
        DUPLICATE_TABLE = "42P07",
        INVALID_COLUMN_REFERENCE = "42P10",
        INVALID_TABLE_DEFINITION = "42P16",
        INDETERMINATE_DATATYPE = "42P18",
        INVALID_RECURSION = "42P19",
        WINDOWING_ERROR = "42P20",
        OUT_OF_MEMORY = "53200",
        PROGRAM_LIMIT_EXCEEDED = "54000",
        STATEMENT_TOO_COMPLEX = "54001",
        TOO_MANY_COLUMNS = "54011",
        OBJECT_NOT_IN_PREREQUISITE_STATE = "55000",
        QUERY_CANCELED = "57014",
        CANNOT_CONNECT_NOW = "57P03",
        IO_ERROR = "58030",
        INTERNAL_ERROR = "XX000",
        DATA_CORRUPTED = "XX001",
    }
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
            ArrowError::CastError(detail) | ArrowError::InvalidArgumentError(detail)
                if detail.contains("Decimal128") =>
            {
                Self::new(state::NUMERIC_VALUE_OUT_OF_RANGE, "numeric field overflow").with_detail(detail)
            }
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
        // An error of SQL's own that was raised on another node carries its SQLSTATE in its message.
        if let Some((message, rest)) = error.message.rsplit_once(" (SQLSTATE ")
            && let Some((code, more)) = rest.split_once(')')
            && let Some(code) = state::ALL.iter().copied().find(|known| *known == code)
        {
            return Self { detail: more.strip_prefix(". ").map(str::to_owned), ..Self::new(code, message) };
        }
        // The engine knows no language, so its faults of arithmetic are told apart by their words.
        let says = |words: &str| error.message.contains(words);
        let code = match error.kind {
            ErrorKind::Invalid if says("division by zero") => state::DIVISION_BY_ZERO,
            ErrorKind::Invalid if says("date out of range") => state::DATETIME_FIELD_OVERFLOW,
            ErrorKind::Invalid if says("out of range") || says("overflow") => state::NUMERIC_VALUE_OUT_OF_RANGE,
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
