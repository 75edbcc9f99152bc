//! The words of each language, for colouring and completion. Each list is one string, with spaces between words.

use volans_shared::api::Language;

use super::Part;

pub(super) const TIME_PARTS: &str = "YEAR MONTH DAY HOUR MINUTE SECOND";

pub(super) const SQL_KEYWORDS: &str = "SELECT FROM WHERE GROUP BY HAVING ORDER LIMIT OFFSET AS ON AND OR NOT NULL IS IN \
    BETWEEN LIKE ILIKE EXISTS ANY ALL DISTINCT CASE WHEN THEN ELSE END TRUE FALSE JOIN LEFT RIGHT FULL INNER OUTER \
    CROSS LATERAL USING WITH RECURSIVE UNION INTERSECT EXCEPT OVER PARTITION WINDOW FILTER WITHIN ASC DESC NULLS FIRST \
    LAST INTERVAL ARRAY VALUES INSERT INTO UPDATE SET DELETE RETURNING CONFLICT CREATE ALTER DROP TRUNCATE TABLE VIEW \
    PRIMARY DEFAULT EXPLAIN ANALYZE SHOW";
/// Further words that a name must be quoted to be.
pub(super) const SQL_RESERVED: &str = "BOTH CAST CHECK COLLATE COLUMN CONSTRAINT CURRENT_DATE CURRENT_TIME \
    CURRENT_TIMESTAMP CURRENT_USER DO FETCH FOR FOREIGN GRANT LEADING LOCALTIME LOCALTIMESTAMP NATURAL ONLY REFERENCES \
    SESSION_USER SOME TO TOP TRAILING UNIQUE USER";
pub(super) const SQL_FUNCTIONS: &str = "count(*) count( sum( avg( min( max( median( stddev( percentile_cont( \
    array_agg( string_agg( bool_and( bool_or( row_number() rank() dense_rank() lag( lead( first_value( ntile( cast( \
    coalesce( nullif( greatest( least( abs( round( floor( ceil( sqrt( ln( width_bucket( length( lower( upper( trim( \
    substring( replace( split_part( concat( starts_with( has_terms( regexp_like( regexp_replace( regexp_substr( now() \
    current_date date_trunc( date_bin( extract( to_char( to_timestamp( unnest( cardinality( generate_series(";

const DQL_FILTER: &str = "AND OR NOT IN IS NULL TO ANY( ALL( NONE( WHERE( COUNT( NOW( PERIOD( true false";
const DQL_METRICS: &str =
    "COUNT(*) COUNT( DISTINCT( SUM( AVERAGE( MIN( MAX( MINCOUNT( MAXCOUNT( DATEDIFF( WHERE( AND OR NOT AS";
const DQL_GROUPS: &str = "TOP( BOTTOM( TRUNCATE( BATCH( TERMS( UPPER( LOWER( WHERE( INCLUDE( EXCLUDE( AS AND OR NOT \
    YEAR QUARTER MONTH WEEK DAY HOUR MINUTE SECOND";
const JQL: &str = "and or not in ni re eq gt gte lt lte apply upsert del all asc desc skip limit count noidx inverse \
    true false null";
const JX: &str = "from select where groupby edges sort limit format name value aggregate default domain allowNulls \
    type interval partitions asc desc count cardinality sum average min max median percentile union stats \
    and or not eq ne gt gte lt lte in missing exists match_all prefix contains regexp add sub mult div exp mod floor \
    length left not_left right not_right coalesce when then else case number string date literal true false null";
const BULLET: &str = "filters projection aggregation postAggregations window duration field fields operation \
    operations values clauses type size attributes newName threshold points numberOfPoints start end increment \
    direction expression emit every include first last AND OR NOT RLIKE SIZEIS CONTAINSKEY CONTAINSVALUE RAW GROUP \
    DISTINCT DISTRIBUTION TOP COUNT SUM MIN MAX AVG QUANTILE PMF CDF ORDERBY COMPUTATION ASC DESC TIME RECORD ALL \
    true false null";
const QBJ: &str = "id function name args kwargs type value literal int float unicode bool list dict Haplotype \
    ping help describe haplotypes edges facts environments haplotype_by_id haplotypes_by_environment \
    edges_by_environment facts_by_environment edges_by_haplotype facts_by_haplotype min max sum average median range \
    var std variation kurtosis percentile mode env2weightarray kmeans slice size sort index count true false null";

/// A function's word ends with its opening bracket.
pub(super) fn words(language: Language, part: Part) -> impl Iterator<Item = &'static str> {
    let words = match (language, part) {
        (_, Part::From | Part::Shards | Part::Limit) => "",
        (_, Part::Filter) => DQL_FILTER,
        (_, Part::Metrics) => DQL_METRICS,
        (_, Part::Groups) => DQL_GROUPS,
        (_, Part::Fields) => "_all _local WHERE( AS AND OR NOT",
        (Language::Dql, _) => "ASC DESC",
        (Language::Jql, _) => JQL,
        (Language::Jx, _) => JX,
        (Language::Bullet, _) => BULLET,
        (Language::Qbj, _) => QBJ,
        (Language::Sql, _) => SQL_KEYWORDS,
    };
    words.split_whitespace()
}
