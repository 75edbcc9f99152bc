//! Hive partitions: columns whose values are in the names of a file's folders, as in `year=2024/month=1/part.parquet`.

/// What Hive and Spark call the folder of rows with no value. Arrow and DuckDB write the same, or `NULL`.
const NULL_FOLDER: &str = "__HIVE_DEFAULT_PARTITION__";

/// Each column with its value, which is empty for null. Of a name that comes twice, the inner folder counts.
pub(super) fn columns(path: &str) -> Vec<(String, String)> {
    let folders = path.rsplit_once('/').map_or("", |(folders, _)| folders).split('/');
    let mut columns: Vec<(String, String)> = Vec::new();
    for (name, value) in folders.filter_map(|folder| folder.split_once('=')).filter(|(name, _)| !name.is_empty()) {
        let decoded = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        let name = decoded(name);
        columns.retain(|(known, _)| *known != name);
        columns.push((name, if value == NULL_FOLDER { String::new() } else { decoded(value) }));
    }
    columns
}
