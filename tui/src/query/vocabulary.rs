//! The words of each language, for colouring and completion. Each list is one string, with spaces between words.

use volans_shared::api::Language;

use super::Part;

pub(super) const TIME_PARTS: &str = "YEAR MONTH DAY HOUR MINUTE SECOND";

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
        (Language::Sql, _) => "SELECT FROM WHERE GROUP BY HAVING ORDER LIMIT JOIN ON AS",
    };
    words.split_whitespace()
}
