//! What an import will store: each field's type, and how each file's cells are converted to fit it.

use foldhash::HashMap;
use jiff::tz::TimeZone;
use volans_shared::api::import::{DateOrder, Decimal, FieldReport};
use volans_shared::schema::{Field, ID_FIELD, ScalarType, Table};
use volans_shared::table::ShardBy;
use volans_shared::{Error, Result};

use super::fields::{self, FieldSources, FileColumn};
use super::survey::Survey;
use super::typing::Typing;
use crate::infer::{Choice, Class, Converter, Counts, Notation, Nulls, file_decimal};
use crate::settings::Settings;

pub(super) struct Plan<'a> {
    /// The fields that the files fill. `_ID` is among them if a column has that name.
    pub(super) fields: Vec<Field>,
    /// For each file, its columns by name.
    pub(super) targets: Vec<HashMap<String, Target<'a>>>,
    /// The position of the field that holds the IDs.
    pub(super) id: Option<usize>,
    /// With the field's own name.
    pub(super) shard_by: Option<ShardBy>,
    /// Each junction, with the table whose IDs it holds.
    pub(super) links: Vec<(String, String)>,
    pub(super) reports: Vec<FieldReport>,
    pub(super) notices: Vec<String>,
}

/// Where a column's cells go, and how they are converted.
#[derive(PartialEq, Eq)]
pub(super) struct Target<'a> {
    pub(super) field: usize,
    pub(super) many: bool,
    pub(super) converter: Converter<'a>,
}

/// The table as it is before the import.
#[derive(Clone, Copy, Default)]
pub(super) struct Existing<'t> {
    pub(super) table: Option<&'t Table>,
    /// The fields whose types SQL gave.
    pub(super) declared: &'t [String],
}

/// What the settings say about one field.
#[derive(Clone, Copy, Default)]
struct Given {
    ty: Option<ScalarType>,
    /// Whether it must hold dates or timestamps, of whichever type.
    is_time: bool,
    order: Option<DateOrder>,
}

struct Planner<'a, 's> {
    surveys: &'s [Survey],
    settings: &'a Settings,
    existing: Existing<'s>,
    /// The mark that each file's columns show.
    decimals: Vec<Option<Decimal>>,
    zone: Option<TimeZone>,
    plan: Plan<'a>,
}

impl<'a> Plan<'a> {
    pub(super) fn new(surveys: &[Survey], existing: Existing<'_>, settings: &'a Settings) -> Result<Self> {
        let mut notices = Vec::new();
        let mut sources = fields::gather(surveys, existing.table, settings, &mut notices)?;
        if settings.is_partial() {
            // Later rows will show what such a column holds.
            sources.retain(|field| !field.columns.iter().all(|column| column.profile.has_only_nulls()));
        }
        // One stretch of a followed file may well lack a column that the settings name.
        let find = |name: &str, option| {
            fields::find(&sources, name, option)
                .map(Some)
                .or_else(|error| settings.is_partial().then_some(None).ok_or(error))
        };
        let mut plan = Self {
            fields: Vec::new(),
            targets: surveys.iter().map(|_| HashMap::default()).collect(),
            id: sources.iter().position(|field| field.name == ID_FIELD),
            shard_by: None,
            links: Vec::new(),
            reports: Vec::new(),
            notices,
        };
        let mut given = vec![Given::default(); sources.len()];
        if let Some(name) = &settings.id {
            plan.id = Some(fields::find(&sources, name, "--id")?);
        }
        if let Some(ShardBy { column, period }) = &settings.shard_by
            && let Some(at) = find(column, "--shard-by")?
        {
            given[at].is_time = true;
            plan.shard_by = Some(ShardBy { column: sources[at].name.clone(), period: *period });
        }
        for (name, order) in settings.date_orders.iter().filter_map(|(name, order)| Some((name.as_ref()?, *order))) {
            let Some(at) = find(name, "--date-order")? else { continue };
            given[at] = Given { ty: None, is_time: true, order: Some(order) };
        }
        for (name, ty) in &settings.types {
            let Some(at) = find(name, "--type")? else { continue };
            given[at].ty = Some(*ty);
        }
        for (name, far_table) in &settings.links {
            let Some(junction) = find(name, "--link")? else { continue };
            given[junction].ty = Some(ScalarType::Text);
            plan.links.push((sources[junction].name.clone(), far_table.clone()));
        }
        let decimals =
            surveys.iter().map(|survey| file_decimal(survey.summary.columns.iter().map(|(_, profile)| profile)));
        let mut planner =
            Planner { surveys, settings, existing, decimals: decimals.collect(), zone: zone(settings)?, plan };
        sources.iter().zip(given).try_for_each(|(field, given)| planner.add(field, given))?;
        planner.plan.notices.dedup();
        Ok(planner.plan)
    }

    /// Whether both make the same columns of the same files.
    pub(super) fn converts_as(&self, other: &Self) -> bool {
        self.fields == other.fields && self.targets == other.targets && self.id == other.id
    }
}

fn zone(settings: &Settings) -> Result<Option<TimeZone>> {
    let unknown = |name| Error::invalid(format!("--time-zone: unknown zone {name:?}; give one like Europe/Paris"));
    settings
        .time_zone
        .as_ref()
        .map(|name| volans_shared::calendar::time_zone(name).ok_or_else(|| unknown(name)))
        .transpose()
}

impl Planner<'_, '_> {
    fn add(&mut self, sources: &FieldSources<'_>, given: Given) -> Result<()> {
        let name = &sources.name;
        let notations: Vec<Notation> =
            sources.columns.iter().map(|column| self.notation(name, column, given)).collect();
        let mut counts = Counts::default();
        notations.iter().for_each(|notation| counts += &notation.counts);
        let first = &sources.columns[0];
        let typing = Typing {
            name,
            counts: &counts,
            is_list: sources.columns.iter().any(|column| column.profile.is_list),
            lookalike: notations.iter().find_map(|notation| notation.lookalike),
            usual: self.surveys[first.file].reader.text().and_then(|file| file.usual_type(first.name)),
            given: given.ty,
            is_time: given.is_time,
            has_zone: self.zone.is_some(),
            existing: self.existing.table.and_then(|table| table.field(name)),
            is_declared: self.existing.declared.contains(name),
            is_for_collection: self.settings.collection,
        };
        let field = typing.field()?;
        let (ty, many) = field.shape.scalar().unwrap_or((ScalarType::Text, true));
        let keeps_nan = typing.is_declared || counts[Class::Infinite] > 0 || !self.settings.nulls.is_empty();
        for (column, notation) in sources.columns.iter().zip(&notations) {
            let file = &self.surveys[column.file].reader.name;
            self.plan.notices.extend(notation.check(name, ty).map_err(|error| error.context(file))?);
            let converter = Converter {
                // Unless SQL declared it, an INTEGER has 64 bits.
                ty: if ty == ScalarType::Integer && !typing.is_declared { ScalarType::Long } else { ty },
                decimal: notation.decimal,
                order: notation.order,
                zone: self.zone.clone(),
                nulls: Nulls(&self.settings.nulls),
                has_codes: counts.has_codes(),
                keeps_nan,
                encodes_bytes: counts[Class::NotUtf8] > 0,
                is_verbatim: self.settings.verbatim,
            };
            self.plan.targets[column.file]
                .insert(column.name.to_owned(), Target { field: self.plan.fields.len(), many, converter });
        }
        if name != ID_FIELD {
            self.plan.notices.extend(typing.notice(ty, keeps_nan));
            let ty = if let ScalarType::Numeric { .. } = ty { ty.sql_name() } else { ty.name().to_owned() };
            self.plan.reports.push(FieldReport { name: name.clone(), column: first.name.to_owned(), ty, many });
        }
        self.plan.fields.push(field);
        Ok(())
    }

    fn notation(&self, name: &str, column: &FileColumn<'_>, given: Given) -> Notation {
        let for_all = self.settings.date_orders.iter().find(|(name, _)| name.is_none()).map(|(_, order)| *order);
        let decimal = Choice { forced: self.settings.decimal, preferred: self.decimals[column.file] };
        let order = Choice { forced: given.order, preferred: for_all };
        Notation::of(name, column.profile, self.surveys[column.file].reader.separator(), decimal, order)
    }
}
