//! What an import will store: each field's type, and how each file's cells are read to fit it.

use foldhash::HashMap;
use jiff::tz::TimeZone;
use volans_shared::api::import::{DateOrder, Decimal, FieldReport, Options, Sharding};
use volans_shared::schema::{Field, ID_FIELD, ScalarType, Shape, Table};
use volans_shared::{Error, Kind, Result};

use super::fields::{self, FileColumn, Gathered};
use super::survey::Survey;
use crate::infer::{Choice, Nulls, Reading, Seen, Spelling, Tally, file_decimal};

pub(super) struct Plan<'a> {
    /// The fields that the files fill. `_ID` is among them if a column has that name.
    pub(super) fields: Vec<Field>,
    /// For each file, its columns by name.
    pub(super) slots: Vec<HashMap<&'a str, Slot<'a>>>,
    /// The position of the field that holds the IDs.
    pub(super) id: Option<usize>,
    /// The position of the field whose time chooses the shard.
    pub(super) time: Option<usize>,
    /// Each junction, with the table whose IDs it holds.
    pub(super) links: Vec<(String, String)>,
    pub(super) reports: Vec<FieldReport>,
    pub(super) notices: Vec<String>,
}

/// Where a column's cells go, and how they are read.
pub(super) struct Slot<'a> {
    pub(super) field: usize,
    pub(super) many: bool,
    pub(super) reading: Reading<'a>,
}

/// What the options say about one field.
#[derive(Clone, Copy, Default)]
struct Given {
    ty: Option<ScalarType>,
    order: Option<DateOrder>,
}

struct Planner<'a> {
    surveys: &'a [Survey],
    options: &'a Options,
    /// The mark that each file's columns show.
    decimals: Vec<Option<Decimal>>,
    zone: Option<TimeZone>,
    plan: Plan<'a>,
}

impl<'a> Plan<'a> {
    pub(super) fn new(surveys: &'a [Survey], table: Option<&Table>, options: &'a Options) -> Result<Self> {
        let gathered = fields::gather(surveys, table, options.collection)?;
        let find = |name: &str, option| fields::find(&gathered, name, option);
        let mut plan = Self {
            fields: Vec::new(),
            slots: surveys.iter().map(|_| HashMap::default()).collect(),
            id: gathered.iter().position(|field| field.name == ID_FIELD),
            time: None,
            links: Vec::new(),
            reports: Vec::new(),
            notices: Vec::new(),
        };
        let mut given = vec![Given::default(); gathered.len()];
        if let Some(name) = &options.id {
            plan.id = Some(find(name, "--id")?);
        }
        if let Sharding::ByTime(name, _) = &options.sharding {
            given[*plan.time.insert(find(name, "--shard-by")?)].ty = Some(ScalarType::Timestamp);
        }
        for (name, order) in options.date_orders.iter().filter_map(|(name, order)| Some((name.as_ref()?, *order))) {
            given[find(name, "--date-order")?] = Given { ty: Some(ScalarType::Timestamp), order: Some(order) };
        }
        for (name, ty) in &options.types {
            given[find(name, "--type")?].ty = Some(*ty);
        }
        for (name, far_table) in &options.links {
            let junction = find(name, "--link")?;
            given[junction].ty = Some(ScalarType::Text);
            plan.links.push((gathered[junction].name.clone(), far_table.clone()));
        }
        let decimals = surveys.iter().map(|survey| file_decimal(survey.columns.iter().map(|(_, evidence)| evidence)));
        let mut planner = Planner { surveys, options, decimals: decimals.collect(), zone: zone(options)?, plan };
        for (field, given) in gathered.iter().zip(given) {
            planner.add(field, given, table.and_then(|table| table.field(&field.name)))?;
        }
        Ok(planner.plan)
    }
}

fn zone(options: &Options) -> Result<Option<TimeZone>> {
    let unknown = |name| Error::invalid(format!("--time-zone: unknown zone {name:?}; give one like Europe/Paris"));
    options
        .time_zone
        .as_ref()
        .map(|name| volans_shared::calendar::time_zone(name).ok_or_else(|| unknown(name)))
        .transpose()
}

impl<'a> Planner<'a> {
    fn add(&mut self, gathered: &Gathered<'a>, given: Given, declared: Option<&Field>) -> Result<()> {
        let spellings: Vec<Spelling> = gathered.columns.iter().map(|column| self.spelling(column, given)).collect();
        let mut tally = Tally::default();
        spellings.iter().for_each(|spelling| tally += &spelling.tally);
        let field = field_for(gathered, given.ty, declared, &tally)?;
        let (ty, many) =
            if let Shape::Scalar { ty, many } = field.shape { (ty, many) } else { (ScalarType::Text, true) };
        for (column, spelling) in gathered.columns.iter().zip(&spellings) {
            let file = &self.surveys[column.file].reader.input.name;
            let notice = spelling.vouch_for(&field.name, ty).map_err(|error| error.context(file))?;
            self.plan.notices.extend(notice);
            let reading = Reading {
                ty,
                decimal: spelling.decimal,
                order: spelling.order,
                zone: self.zone.clone(),
                nulls: Nulls(&self.options.nulls),
                has_codes: tally.has_codes(),
                is_verbatim: self.options.verbatim,
            };
            self.plan.slots[column.file].insert(column.name, Slot { field: self.plan.fields.len(), many, reading });
        }
        let held_ints =
            declared.is_some_and(|old| matches!(old.shape, Shape::Scalar { ty, .. } if ty.kind() == Kind::Int));
        if held_ints && ty == ScalarType::Double && given.ty.is_none() {
            let name = &field.name;
            self.plan
                .notices
                .push(format!("{name} has fractions, and becomes DOUBLE, which keeps 15 digits for certain"));
        }
        if field.name != ID_FIELD {
            let is_guess = given.ty.is_none() && declared.is_none();
            self.plan.notices.extend(surprise(&field.name, ty, &tally).filter(|_| is_guess || ty != ScalarType::Text));
            let (name, column) = (field.name.clone(), gathered.columns[0].name.to_owned());
            self.plan.reports.push(FieldReport { name, column, ty: ty.name().to_owned(), many });
        }
        self.plan.fields.push(field);
        Ok(())
    }

    fn spelling(&self, column: &FileColumn<'_>, given: Given) -> Spelling {
        let for_all = self.options.date_orders.iter().find(|(name, _)| name.is_none()).map(|(_, order)| *order);
        let decimal = Choice { forced: self.options.decimal, preferred: self.decimals[column.file] };
        let order = Choice { forced: given.order, preferred: for_all };
        Spelling::of(column.evidence, self.surveys[column.file].reader.separator(), decimal, order)
    }
}

/// A declared field keeps its type, but for integers that meet fractions: one stray word must not turn stored
/// numbers into text.
fn field_for(
    gathered: &Gathered<'_>,
    given: Option<ScalarType>,
    declared: Option<&Field>,
    tally: &Tally,
) -> Result<Field> {
    let name = &gathered.name;
    let Some(declared) = declared else {
        let ty = if name == ID_FIELD { ScalarType::Text } else { given.unwrap_or(tally.narrowest_type()) };
        return Ok(Field::scalar(name, ty, gathered.columns.iter().any(|column| column.evidence.is_list)));
    };
    let shape = match declared.shape {
        Shape::Scalar { ty, many } => {
            let widened = (ty.kind() == Kind::Int && tally[Seen::Fraction] > 0).then_some(ScalarType::Double);
            Shape::Scalar { ty: given.or(widened).unwrap_or(ty), many }
        }
        Shape::Link { .. } | Shape::Array { .. } => declared.shape.clone(),
        Shape::XLink { .. } | Shape::Group => {
            return Err(Error::invalid(format!("the table's field {name} takes no values; rename that column")));
        }
    };
    Ok(Field { shape, ..declared.clone() })
}

/// What the user may not expect of a field.
fn surprise(name: &str, ty: ScalarType, tally: &Tally) -> Option<String> {
    let names_a_time = ["date", "day", "time", "_at"].iter().any(|word| name.to_lowercase().contains(word));
    if names_a_time && matches!(ty.kind(), Kind::Int | Kind::Float) && tally[Seen::Datelike] == tally.numbers().max(1) {
        return Some(format!("{name} holds numbers; if they stand for dates, give --type {name}=timestamp"));
    }
    if ty != ScalarType::Text {
        let gaps = tally[Seen::Gap];
        return (gaps > 0)
            .then(|| format!("{name}: {gaps} cell(s) such as \"-\", \"NaN\" or \"n/a\" are null (--null)"));
    }
    let reason = match &tally.first_text {
        Some(_) if tally[Seen::Text] > tally.typed() + 2 * tally[Seen::Measure] => return None,
        Some(example) => format!("line {} has {}", example.line, example.quoted),
        None if tally.typed() == 0 && tally[Seen::Gap] > 0 => return None,
        None if tally.typed() == 0 => "it has no values".to_owned(),
        None if tally.typed() == tally[Seen::Quoted] => "its values are in quotes".to_owned(),
        None => "no other type keeps all of its values".to_owned(),
    };
    Some(format!("{name} is TEXT, since {reason} (--type {name}=TYPE)"))
}
