//! Recognises a log by its first lines.

use super::formats::{FALLBACKS, Grammar, LogFormat};
use super::{Fields, access, logfmt};

const SAMPLE_LINES: usize = 200;

/// `is_expected` says that the user or the file's name calls it a log. Weaker signs are then enough, such as a start in
/// the middle of a stack trace.
pub(in crate::read) fn detect(head: &str, is_expected: bool) -> Option<LogFormat> {
    let lines: Vec<&str> = head.split(['\n', '\r']).filter(|line| !line.trim().is_empty()).take(SAMPLE_LINES).collect();
    // Every known log has one of these in each record. Most other files are told apart before any pattern is compiled.
    if !is_expected && !lines.iter().any(|line| line.contains([':', '='])) {
        return None;
    }
    let fits = |format: &LogFormat| {
        let matched = lines.iter().filter(|line| matches(*format, line)).count();
        let begins = |is_start: &dyn Fn(&str) -> bool| is_expected || lines.first().is_some_and(|line| is_start(line));
        match format.grammar() {
            _ if matched == 0 || *format == LogFormat::LINES => false,
            _ if *format == LogFormat::TIMESTAMPED && !is_expected => false,
            Grammar::Access | Grammar::Logfmt | Grammar::Line(_) => {
                matched * 2 > lines.len() || (is_expected && matched * 3 > lines.len())
            }
            Grammar::Lines(_) => begins(&|line| matches(*format, line)) && timed(&lines) <= matched * 2,
            Grammar::Application(_) => begins(&|line| FALLBACKS[1].is_match(line)) && matched * 4 >= timed(&lines) * 3,
        }
    };
    LogFormat::all().find(fits)
}

/// How many lines begin with a time.
fn timed(lines: &[&str]) -> usize {
    lines.iter().filter(|line| FALLBACKS[1].is_match(line)).count()
}

fn matches(format: LogFormat, line: &str) -> bool {
    let mut fields = Fields::new();
    match format.regex() {
        // Without its tag, a line of syslog is only a time and some words.
        Some(regex) if format.name() == "syslog" => regex.captures(line).is_some_and(|line| line.name("app").is_some()),
        Some(regex) => regex.is_match(line),
        None if format.grammar() == Grammar::Access => access::parse(line, &mut fields).is_some(),
        None => logfmt::parse(line, &mut fields).is_some() && fields.len() > 1,
    }
}
