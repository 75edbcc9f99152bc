//! The flags that say how to read a file. `volans query FILE` takes them too.

use std::path::PathBuf;

#[derive(Clone, Default, clap::Args)]
#[command(next_help_heading = "Reading a file")]
pub(crate) struct FileFlags {
    /// The column that holds each object's ID; rows with one ID make one object
    #[arg(long, value_name = "FIELD")]
    id: Option<String>,
    /// Put all rows in this shard
    #[arg(long, value_name = "NAME", conflicts_with = "shard_by")]
    shard: Option<String>,
    /// Give each hour, day, month or year of a timestamp its own shard, also in later imports
    #[arg(long, value_name = "FIELD:hour|day|month|year")]
    shard_by: Option<String>,
    /// From now on, drop a shard of the table once its period has been over for this long
    #[arg(long, value_name = "36h|7d|2y")]
    keep: Option<String>,
    /// Make a key column an xlink to the table whose IDs it holds
    #[arg(long, value_name = "FIELD=Table")]
    link: Vec<String>,
    /// Store documents in a collection, with nested JSON kept whole
    #[arg(long)]
    pub(crate) collection: bool,
    /// A column's type: text, boolean, integer, double, numeric(P,S), date, time, timestamp, uuid, json…
    #[arg(long = "type", value_name = "FIELD=TYPE")]
    types: Vec<String>,
    /// Go on past rows that cannot be read, and write them to a file
    #[arg(long)]
    skip_bad_rows: bool,
    /// The file for skipped rows [default: TABLE-bad-rows.txt]
    #[arg(long, value_name = "FILE", requires = "skip_bad_rows")]
    pub(super) bad_rows: Option<PathBuf>,
    /// csv, tsv, json, ndjson, parquet, arrow, xlsx, log, or a log's name such as access, syslog or logfmt
    #[arg(long, value_name = "FORMAT")]
    input_format: Option<String>,
    /// A regular expression for a log's lines, whose named groups are the columns
    #[arg(long, value_name = "REGEX", allow_hyphen_values = true)]
    pattern: Option<String>,
    /// The year of syslog lines that have none [default: the latest that is not in the future]
    #[arg(long, value_name = "YEAR")]
    year: Option<String>,
    /// A workbook's sheet [default: the first that shows any cells]
    #[arg(long, value_name = "NAME|NUMBER")]
    sheet: Option<String>,
    /// How pandas laid a table out in one JSON value
    #[arg(long, value_name = "columns|index|split|values")]
    orient: Option<String>,
    /// Such as utf-8, utf-16le, windows-1252 or shift_jis
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// One character; tab; spaces, for any run of them; or aligned, for two or more
    #[arg(long, value_name = "CHARACTER")]
    separator: Option<String>,
    /// What comes before a quote inside a quoted cell
    #[arg(long, value_name = "quote|backslash")]
    escape: Option<String>,
    /// Take double quotes as ordinary characters
    #[arg(long)]
    no_quotes: bool,
    /// How many lines come before the header
    #[arg(long, value_name = "N")]
    skip_lines: Option<String>,
    /// Whether the first row names the columns
    #[arg(long, value_name = "yes|no")]
    header: Option<String>,
    /// Names for the columns, in place of the header's
    #[arg(long, value_name = "A,B,…")]
    columns: Option<String>,
    /// Take the cells that a row lacks as null
    #[arg(long)]
    pad_short_rows: bool,
    /// The key of the list of records in a JSON object; '' if the object is itself a record
    #[arg(long, value_name = "KEY")]
    records: Option<String>,
    /// Text that means null, in place of NA, NULL and the like; '' for empty cells only
    #[arg(long = "null", value_name = "TEXT", allow_hyphen_values = true)]
    nulls: Vec<String>,
    /// The decimal mark
    #[arg(long, value_name = "point|comma")]
    decimal: Option<String>,
    /// How to read dates like 01/02/2024, where the file does not show it or for one column
    #[arg(long, value_name = "[FIELD=]dmy|mdy|ymd")]
    date_order: Vec<String>,
    /// The zone of times that carry no offset, such as Europe/Paris [default: UTC]
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<String>,
    /// Keep the spaces around text, and its Unicode form
    #[arg(long)]
    verbatim: bool,
}

impl FileFlags {
    /// The flags that were given, as parameters of `POST /_import`.
    pub(crate) fn parameters(&self) -> Vec<(&'static str, String)> {
        let values = [
            ("id", self.id.as_slice()),
            ("shard", self.shard.as_slice()),
            ("shard-by", self.shard_by.as_slice()),
            ("keep", self.keep.as_slice()),
            ("pattern", self.pattern.as_slice()),
            ("year", self.year.as_slice()),
            ("sheet", self.sheet.as_slice()),
            ("orient", self.orient.as_slice()),
            ("escape", self.escape.as_slice()),
            ("link", &self.link),
            ("type", &self.types),
            ("input-format", self.input_format.as_slice()),
            ("encoding", self.encoding.as_slice()),
            ("separator", self.separator.as_slice()),
            ("skip-lines", self.skip_lines.as_slice()),
            ("header", self.header.as_slice()),
            ("columns", self.columns.as_slice()),
            ("records", self.records.as_slice()),
            ("null", &self.nulls),
            ("decimal", self.decimal.as_slice()),
            ("date-order", &self.date_order),
            ("time-zone", self.time_zone.as_slice()),
        ];
        let switches = [
            ("collection", self.collection),
            ("skip-bad-rows", self.skip_bad_rows),
            ("no-quotes", self.no_quotes),
            ("pad-short-rows", self.pad_short_rows),
            ("verbatim", self.verbatim),
        ];
        let values =
            values.into_iter().flat_map(|(name, values)| values.iter().map(move |value| (name, value.clone())));
        values.chain(switches.into_iter().filter(|(_, is_on)| *is_on).map(|(name, _)| (name, String::new()))).collect()
    }
}
