//! The abbreviations that programs print for time zones.

use volans_shared::time::micros::MINUTE;

/// Minutes ahead of UTC. `CST`, `IST`, `BST` and `AST` are missing, since each stands for several zones in wide use.
const OFFSETS: [(&str, i64); 33] = [
    ("Z", 0),
    ("UT", 0),
    ("UTC", 0),
    ("GMT", 0),
    ("WET", 0),
    ("WEST", 60),
    ("CET", 60),
    ("CEST", 120),
    ("EET", 120),
    ("SAST", 120),
    ("EEST", 180),
    ("MSK", 180),
    ("AWST", 480),
    ("HKT", 480),
    ("SGT", 480),
    ("JST", 540),
    ("KST", 540),
    ("ACST", 570),
    ("AEST", 600),
    ("AEDT", 660),
    ("NZST", 720),
    ("NZDT", 780),
    ("BRT", -180),
    ("EDT", -240),
    ("EST", -300),
    ("CDT", -300),
    ("MDT", -360),
    ("MST", -420),
    ("PDT", -420),
    ("PST", -480),
    ("AKDT", -480),
    ("AKST", -540),
    ("HST", -600),
];

/// In microseconds ahead of UTC.
pub(super) fn offset_of(abbreviation: &[u8]) -> Option<i64> {
    let found = OFFSETS.iter().find(|(known, _)| known.as_bytes().eq_ignore_ascii_case(abbreviation));
    found.map(|(_, minutes)| minutes * MINUTE)
}
