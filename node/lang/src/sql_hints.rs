//! For a function that a language lacks, the SQL that does it.

use volans_shared::suggest;

/// The names under which people look for a function, in lower case and without underscores, and its SQL.
const FUNCTIONS: [(&str, &str); 32] = [
    ("median", "median(x)"),
    ("percentile quantile percentilecont p50 p90 p95 p99", "percentile_cont(0.95) WITHIN GROUP (ORDER BY x)"),
    ("stddev stdev std sd stddevsamp stddevpop", "stddev(x)"),
    ("variance var varsamp varpop", "variance(x)"),
    ("corr correlation", "corr(x, y)"),
    ("covar covariance", "covar_samp(x, y)"),
    ("mode", "mode() WITHIN GROUP (ORDER BY x)"),
    ("avg mean average", "avg(x)"),
    ("countdistinct distinct uniq nunique", "count(DISTINCT x)"),
    ("countif sumif", "count(*) FILTER (WHERE x > 0)"),
    ("stringagg groupconcat listagg", "string_agg(x, ',')"),
    ("arrayagg collect", "array_agg(x)"),
    ("rank denserank rownumber", "rank() OVER (ORDER BY x)"),
    ("lag lead", "lag(x) OVER (ORDER BY y)"),
    ("cumsum runningsum", "sum(x) OVER (ORDER BY y)"),
    ("round roundup", "round(x, 2)"),
    ("abs", "abs(x)"),
    ("ceil ceiling", "ceil(x)"),
    ("floor", "floor(x)"),
    ("sqrt", "sqrt(x)"),
    ("log ln", "ln(x)"),
    ("pow power", "power(x, 2)"),
    ("lower lowercase", "lower(x)"),
    ("upper uppercase", "upper(x)"),
    ("length len strlen", "length(x)"),
    ("substr substring", "substring(x FROM 1 FOR 3)"),
    ("trim", "trim(x)"),
    ("replace regexpreplace", "replace(x, 'a', 'b')"),
    ("concat", "x || y"),
    ("coalesce ifnull nvl", "coalesce(x, 0)"),
    ("cast convert", "CAST(x AS numeric)"),
    (
        "extract datepart datetrunc year month day hour weekday dayofweek",
        "extract(month FROM x), or date_trunc('month', x)",
    ),
];

/// A clause to end an error with. Empty if the name is none that we know.
pub(crate) fn hint(function: &str) -> String {
    let wanted = function.to_ascii_lowercase().replace(['_', ' '], "");
    let found = FUNCTIONS.iter().find(|(names, _)| names.split(' ').any(|name| name == wanted));
    found.map(|(_, sql)| format!("; SQL has it, with `volans sql`: SELECT {sql} FROM …")).unwrap_or_default()
}

/// Like [`suggest::unknown`], but a function that SQL has gets that SQL in place of a name that merely looks alike.
pub(crate) fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let (known, hint) = (Vec::from_iter(known), hint(name));
    if hint.is_empty() || known.iter().any(|known| known.eq_ignore_ascii_case(name)) {
        return suggest::unknown(what, name, known);
    }
    format!("unknown {what} {name:?}{hint}")
}
