//! Functions that have a syntax of their own, or that the binder writes in terms of others.

use datafusion::functions::core::{coalesce, nullif};
use datafusion::logical_expr::{Operator, lit, when};
use datafusion::sql::sqlparser::ast::{self, CeilFloorKind, DateTimeField, Expr as Sql, TrimWhereField};

use super::binder::{Binder, Typed};
use super::coerce::integer;
use super::plan;
use crate::error::{Result, SqlError, state};
use crate::functions;
use crate::types::{Coercion, Numeric, SqlType, numeric};

/// Other names of functions.
const ALIASES: [(&str, &str); 17] = [
    ("char_length", "length"),
    ("character_length", "length"),
    ("substring", "substr"),
    ("ceiling", "ceil"),
    ("pow", "power"),
    ("log10", "log"),
    ("trim", "btrim"),
    ("current_timestamp", "now"),
    ("transaction_timestamp", "now"),
    ("statement_timestamp", "now"),
    ("row_to_json", "to_json"),
    ("array_to_json", "to_json"),
    ("current_catalog", "current_database"),
    ("session_user", "current_user"),
    ("current_role", "current_user"),
    ("user", "current_user"),
    ("uuid_generate_v4", "gen_random_uuid"),
];

/// The functions that [`Binder::special_function`] writes.
const SPECIAL: &str = "coalesce nullif date_part current_date localtime localtimestamp isfinite pg_typeof version \
    current_database current_user current_schema current_setting json_each jsonb_each json_each_text jsonb_each_text";

/// Functions of PostgreSQL that are refused by name and not reported as unknown.
const MISSING: &str = "current_time timeofday scale min_scale setseed nextval currval setval lastval normalize to_ascii \
    sha224 get_byte set_byte get_bit set_bit bit_count parse_ident unistr to_tsvector to_tsquery plainto_tsquery \
    websearch_to_tsquery ts_rank json_object jsonb_object json_strip_nulls json_populate_record jsonb_populate_record \
    json_populate_recordset jsonb_populate_recordset json_to_record jsonb_to_record json_to_recordset \
    jsonb_to_recordset jsonb_path_exists jsonb_path_match jsonb_path_query jsonb_path_query_array \
    jsonb_path_query_first jsonb_set_lax daterange tsrange tstzrange int4range int8range numrange range_agg xmlagg \
    sind cosd tand cotd asind acosd atand atan2d pg_sleep pg_read_file pg_read_binary_file pg_ls_dir lo_import lo_export";

pub(super) fn canonical_name(name: &str) -> &str {
    ALIASES.iter().find(|(alias, _)| *alias == name).map_or(name, |(_, canonical)| canonical)
}

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    ALIASES.iter().map(|(alias, _)| *alias).chain(SPECIAL.split(' '))
}

pub(super) fn is_missing(name: &str) -> bool {
    MISSING.split(' ').any(|missing| missing == name)
}

impl Binder<'_> {
    pub(super) fn special_syntax(&mut self, expr: &Sql) -> Result<Typed> {
        let (name, args): (_, Vec<&Sql>) = match expr {
            Sql::AtTimeZone { timestamp, time_zone } => ("timezone", vec![time_zone, timestamp]),
            Sql::Ceil { expr, field: CeilFloorKind::DateTimeField(DateTimeField::NoDateTime) } => ("ceil", vec![expr]),
            Sql::Floor { expr, field: CeilFloorKind::DateTimeField(DateTimeField::NoDateTime) } => {
                ("floor", vec![expr])
            }
            Sql::Position { expr, r#in } => ("strpos", vec![r#in, expr]),
            Sql::Overlay { expr, overlay_what, overlay_from, overlay_for } => {
                ("overlay", [&**expr, overlay_what, overlay_from].into_iter().chain(overlay_for.as_deref()).collect())
            }
            Sql::Trim { trim_where, trim_what, expr, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "ltrim",
                    Some(TrimWhereField::Trailing) => "rtrim",
                    _ => "btrim",
                };
                (
                    name,
                    [&**expr].into_iter().chain(trim_what.as_deref()).chain(trim_characters.iter().flatten()).collect(),
                )
            }
            Sql::Substring { expr, substring_from, substring_for, shorthand, .. } => {
                let text = self.expr(expr)?;
                let from = substring_from.as_ref().map(|from| self.expr(from)).unwrap_or_else(|| self.number("1"))?;
                let is_pattern =
                    !shorthand && substring_for.is_none() && (from.ty.is_text() || from.as_str().is_some());
                let args = [text, from].into_iter().chain(self.exprs(substring_for.as_deref())?).collect();
                return self.builtin(if is_pattern { "regexp_substring" } else { "substr" }, args);
            }
            Sql::Extract { field, expr, .. } => {
                let unit = if let DateTimeField::Custom(name) = field { name.value.clone() } else { field.to_string() };
                let value = self.expr(expr)?;
                return self.extract(Typed::unknown(unit.to_ascii_lowercase()), value);
            }
            Sql::QualifiedWildcard(table, _) => {
                let (_, table) = super::Name::split(table)?;
                let fields = self.star(Some(&table), &table)?;
                return self.record(fields);
            }
            Sql::Wildcard(_) | Sql::Rollup(_) | Sql::Cube(_) | Sql::GroupingSets(_) => {
                return Err(SqlError::syntax(format!("syntax error at or near \"{expr}\"")));
            }
            Sql::Cast { kind: ast::CastKind::TryCast | ast::CastKind::SafeCast, .. } => {
                return Err(SqlError::unsupported("TRY_CAST"));
            }
            other => return Err(SqlError::unsupported(format!("the expression {other:.60}"))),
        };
        let args = self.exprs(args)?;
        self.builtin(name, args)
    }

    /// Binds a call of one of these functions. For any other it gives the arguments back.
    pub(super) fn special_function(&mut self, name: &str, mut args: Vec<Typed>) -> Result<Result<Typed, Vec<Typed>>> {
        let count = args.len();
        let value = match (name, count) {
            ("coalesce", 1..) => {
                // DataFusion turns it into a CASE, which has each argument but the last twice.
                args.iter().take(count - 1).try_for_each(|arg| self.copy(arg).map(drop))?;
                let (exprs, ty) = self.unify(args, "COALESCE")?;
                Typed::new(coalesce().call(exprs), ty)
            }
            ("nullif", 2) => self.nullif(args.remove(0), args.remove(0))?,
            ("greatest" | "least", 1..) => {
                let (exprs, ty) = self.unify(args, &name.to_ascii_uppercase())?;
                Typed::new(functions::call(name, exprs)?, ty)
            }
            ("greatest" | "least", 0) => return Err(SqlError::syntax(format!("{name} needs an argument"))),
            ("row", _) => {
                self.record(args.into_iter().enumerate().map(|(n, arg)| (format!("f{}", n + 1), arg)).collect())?
            }
            ("round" | "trunc", 2) => self.round(name, args.remove(0), args.remove(0))?,
            ("date_part", 2) => {
                let (unit, mut value) = (args.remove(0), args.remove(0));
                if value.ty == SqlType::Date
                    && !unit.as_str().is_some_and(|unit| ["year", "month", "day"].contains(&unit))
                {
                    value = self.cast_value(value, &SqlType::Timestamp)?;
                }
                let field = self.extract(unit, value)?;
                self.cast_value(field, &SqlType::Double)?
            }
            ("age", 1) => {
                let ty = if args[0].ty == SqlType::Timestamp { SqlType::Timestamp } else { SqlType::TimestampTz };
                args.insert(0, self.cast_value(Typed::unknown("today"), &ty)?);
                self.builtin(name, args)?
            }
            ("current_date", 0) => self.now_as(&SqlType::Date)?,
            ("localtime", 0) => self.now_as(&SqlType::Time)?,
            ("localtimestamp", 0) => self.now_as(&SqlType::Timestamp)?,
            ("now", 1) => {
                args.insert(0, self.now_as(&SqlType::TimestampTz)?);
                self.builtin("round_time", args)?
            }
            ("isfinite", 1) => Typed::boolean(when(args.remove(0).expr.is_not_null(), lit(true)).end()?),
            ("pg_typeof", 1) => Typed::new(plan::text(args[0].ty.base_name()), SqlType::Text),
            ("version", 0) => self.setting("version", SqlType::Text)?,
            ("current_database", 0) => self.setting("database", SqlType::Name)?,
            ("current_user", 0) => self.setting("user", SqlType::Name)?,
            ("current_schema", 0) => Typed::new(plan::text("public"), SqlType::Name),
            ("current_setting", 1) if let Some(setting) = args[0].as_str() => self.setting(setting, SqlType::Text)?,
            ("current_setting", 2) if let Some(setting) = args[0].as_str() => self
                .setting(setting, SqlType::Text)
                .or_else(|_| plan::null(&SqlType::Text).map(|null| Typed::new(null, SqlType::Text)))?,
            ("json_each" | "jsonb_each" | "json_each_text" | "jsonb_each_text", 1) => {
                let fields = self.json_members(name, args.remove(0))?;
                self.record(fields)?
            }
            // A type's name is also a function that casts to it.
            ("date" | "text" | "bool" | "int2" | "int4" | "int8" | "float4" | "float8" | "timestamptz", 1) => {
                self.cast_value(args.remove(0), &SqlType::from_name(name, &[])?)?
            }
            _ => return Ok(Err(args)),
        };
        Ok(Ok(value))
    }

    fn now_as(&mut self, ty: &SqlType) -> Result<Typed> {
        let now = self.builtin("now", Vec::new())?;
        self.cast_value(now, ty)
    }

    fn setting(&self, name: &str, ty: SqlType) -> Result<Typed> {
        let unknown =
            || SqlError::new(state::UNDEFINED_OBJECT, format!("unrecognized configuration parameter \"{name}\""));
        Ok(Typed::new(plan::text(self.tables.setting(&name.to_ascii_lowercase()).ok_or_else(unknown)?), ty))
    }

    fn nullif(&mut self, value: Typed, other: Typed) -> Result<Typed> {
        let value = self.like(value, &other.ty)?;
        let mut other = self.like(other, &value.ty)?;
        // The result has the type of the first argument as the comparison sees it.
        let value = match (&value.ty, &other.ty) {
            (from, SqlType::Numeric(_)) if from.is_integer() => self.numeric(value, Coercion::Implicit)?,
            (from, to) if to.is_float() && from.digits().is_some() => self.cast_value(value, &SqlType::Double)?,
            _ => value,
        };
        if integer(&other) == Some(0) && value.ty.digits().is_some() {
            other = self.cast_value(other, &value.ty)?;
        }
        if value.ty.arrow() == other.ty.arrow()
            && (value.ty.digits().is_some() || value.ty.is_text() && other.ty.is_text())
        {
            return Ok(Typed::new(nullif().call(vec![value.expr, other.expr]), value.ty));
        }
        let copy = self.copy(&value)?;
        let equal = self.compare(copy, Operator::Eq, other)?;
        Ok(Typed::new(when(equal, plan::null(&value.ty)?).otherwise(value.expr)?, value.ty))
    }

    /// Rounds or cuts to some decimal places, which become the result's scale if they are a constant.
    fn round(&mut self, name: &str, value: Typed, places: Typed) -> Result<Typed> {
        // PostgreSQL wants a cast for a double. Roots, powers and deviations are doubles here where it has numerics.
        let value = if value.ty.is_float() { self.numeric(value, Coercion::Assignment)? } else { value };
        let constant = integer(&places);
        let rounded = self.builtin(name, vec![value, places])?;
        let (Some(places), Some(digits)) = (constant, rounded.ty.digits()) else { return Ok(rounded) };
        let scale = places.clamp(0, numeric::MAX_DIGITS.into()) as u8;
        self.coerce(rounded, &SqlType::Numeric(Numeric::computed(digits.whole_digits(), scale)), Coercion::Implicit)
    }

    fn extract(&mut self, unit: Typed, value: Typed) -> Result<Typed> {
        if unit.as_str().is_some_and(functions::is_whole_field) {
            let field = self.builtin("extract", vec![unit, value])?;
            return self.numeric(field, Coercion::Implicit);
        }
        let whole = value.ty == SqlType::Date;
        let places = if whole {
            0
        } else if unit.as_str().is_some_and(|unit| unit.starts_with("milli")) {
            3
        } else {
            6
        };
        let field = self.builtin("extract_exact", vec![unit, value])?;
        self.coerce(field, &SqlType::Numeric(Numeric::computed(18, places)), Coercion::Implicit)
    }

    /// The two columns of `json_each` and its kin.
    pub(super) fn json_members(&mut self, name: &str, document: Typed) -> Result<Vec<(String, Typed)>> {
        let kind = if name.starts_with("jsonb") { SqlType::Jsonb } else { SqlType::Json };
        let copy = self.copy(&document)?;
        let key = self.builtin(&format!("{}_object_keys", kind.internal_name()), vec![copy])?;
        let document = Typed::new(self.implicit(document, &kind)?, SqlType::Jsonb);
        let value = match name.ends_with("_text") {
            true => self.builtin("json_values_text", vec![document])?,
            false => Typed::new(self.builtin("json_values", vec![document])?.expr, kind),
        };
        Ok(vec![("key".to_owned(), key), ("value".to_owned(), value)])
    }
}
