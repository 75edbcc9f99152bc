//! The logs that are known by name.

use std::sync::{LazyLock, OnceLock};

use regex::Regex;

/// A position in [`KNOWN`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LogFormat(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Grammar {
    Access,
    Logfmt,
    /// A record is one line. The pattern matches its start, and the rest is its message.
    Line(&'static str),
    /// The same, but the lines up to the next that matches belong to the message.
    Lines(&'static str),
    /// The same, but any line that begins with a time begins a record, with as many columns as it can give.
    Application(&'static str),
}

/// Where two fit a file, the first is taken. In a pattern, a word in capitals stands for one of [`PARTS`].
const KNOWN: [(&str, Grammar); 22] = [
    ("access", Grammar::Access),
    (
        "nginx-error",
        Grammar::Lines(
            r"^(?<time>[0-9/]{10} [0-9:]{8}) \[(?<level>[a-z]+)\] (?<pid>[0-9]+)#(?<thread>[0-9]+): (?:\*(?<connection>[0-9]+) )?",
        ),
    ),
    (
        "apache-error",
        Grammar::Lines(
            r"^\[(?<time>[A-Z][a-z]{2} [A-Z][a-z]{2} [^\]]+)\] \[(?:(?<module>[^:\]]*):)?(?<level>[a-z0-9]+)\] (?:\[pid (?<pid>[0-9]+)(?::tid (?<thread>[0-9]+))?\] )?(?:\[client (?<client>[^ ]+)\] )?",
        ),
    ),
    (
        "syslog-5424",
        Grammar::Line(
            r#"^<(?<priority>[0-9]{1,3})>[1-9] (?<time>[^ ]+) (?<host>[^ ]+) (?<app>[^ ]+) (?<pid>[^ ]+) (?<msgid>[^ ]+) (?<data>-|(?:\[(?:[^\]"]|"(?:[^"\\]|\\.)*")*\])+)(?: \x{feff}?|$)"#,
        ),
    ),
    ("logfmt", Grammar::Logfmt),
    (
        "spring",
        Grammar::Application(
            r"^(?<time>TIME) +(?<level>LEVEL) (?:\[(?<trace>[^\]]*)\] )?(?<pid>[0-9]+) --- (?:\[(?<app>[^\]]*)\] )?\[ *(?<thread>[^\]]*)\] (?<logger>[^ ]+) *: ?",
        ),
    ),
    ("log4j", Grammar::Application(r"^(?<time>TIME) +(?<level>LEVEL) +THREAD +(?<logger>[^ ]+?)(?: +[-:]|:)(?: |$)")),
    (
        "logback",
        Grammar::Application(r"^(?<time>TIME) +THREAD +(?<level>LEVEL) +(?<logger>[^ ]+?)(?: +--?| +:|:)(?: |$)"),
    ),
    ("python", Grammar::Application(r"^(?<time>TIME) [-|] (?<logger>[^ ]+) +[-|] (?<level>LEVEL) +[-|] ?")),
    ("loguru", Grammar::Application(r"^(?<time>TIME) [-|] (?<level>LEVEL) +[-|] (?<logger>[^ ]+) +[-|](?: |$)")),
    (
        "level-logger",
        Grammar::Application(r"^\[?(?<time>TIME)\]? +\[?(?<level>LEVEL) *\]? +(?<logger>[^ \[]+?)(?: +-|:)(?: |$)"),
    ),
    ("level-thread", Grammar::Application(r"^\[?(?<time>TIME)\]? +(?<level>LEVEL) +THREAD +(?:- )?")),
    ("thread-level", Grammar::Application(r"^\[?(?<time>TIME)\]? +THREAD +(?<level>LEVEL):? +(?:- )?")),
    ("level", Grammar::Application(WITH_LEVEL)),
    ("logger-level", Grammar::Application(r"^\[?(?<time>TIME)\]? +(?<logger>[^ ]+) +(?<level>LEVEL):?(?: +|$)")),
    (
        "syslog",
        Grammar::Line(
            r"^(?:<(?<priority>[0-9]{1,3})>)?(?<time>[A-Z][a-z]{2} [ 0-9]?[0-9] [0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]+)?|[0-9-]{10}T[0-9:.]+(?:Z|[+-][0-9:]+)) (?<host>[^ ]*[^ :]) (?:(?<app>[^ \[]+?)(?:\[(?<pid>[0-9]+)\])?:(?: |$))?",
        ),
    ),
    ("python-basic", Grammar::Lines(r"^(?<level>DEBUG|INFO|WARNING|ERROR|CRITICAL):(?<logger>[^: ]+):")),
    (
        "java-util",
        Grammar::Lines(
            r"^(?<time>[A-Z][a-z]{2} [0-9]{1,2}, [0-9]{4} [0-9:]{7,8}[ \x{202f}][AP]M) (?<logger>[^ \r\n]+)(?: (?<method>[^ \r\n]+))?(?:\r?\n(?<level>LEVEL): |$)",
        ),
    ),
    ("level-first", Grammar::Lines(r"^\[?(?<level>LEVEL) *\]? +(?:THREAD +)?\[?(?<time>TIME)\]?:? +(?:- )?")),
    (
        "logback-console",
        Grammar::Lines(
            r"^(?<clock>[0-9]{2}:[0-9]{2}:[0-9]{2}[.,][0-9]{3}) THREAD (?<level>LEVEL) +(?<logger>[^ ]+) --? ?",
        ),
    ),
    ("timestamped", Grammar::Application(WITH_TIME)),
    ("lines", Grammar::Line("^")),
];

const WITH_LEVEL: &str = r"^\[?(?<time>TIME)\]?(?: [-|])?:? *[ \[](?<level>LEVEL) *(?:\]:?|:| [-|])?(?: +|$)";
const WITH_TIME: &str = r"^\[?(?<time>TIME)\]?:?(?:[ \t]+|$)";

const PARTS: [(&str, &str); 3] = [
    (
        "TIME",
        r"(?:[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}|[0-9]{2}[- ][A-Z][a-z]{2}[- ][0-9]{4})[ T][0-9]{2}:[0-9]{2}:[0-9]{2}(?:[.,][0-9]{1,9})?(?:Z| ?[+-][0-9]{2}:?[0-9]{2}| UTC)?",
    ),
    (
        "LEVEL",
        "TRACE|DEBUG|INFO|NOTICE|SUCCESS|WARNING|WARN|ERROR|SEVERE|FATAL|CRITICAL|CONFIG|FINEST|FINER|FINE|trace|debug|info|warning|warn|error|fatal",
    ),
    ("THREAD", r"\[(?<thread>[^\r\n]*?)\]"),
];

/// What an application's record falls back on, in this order, if its format's own pattern does not match.
pub(super) static FALLBACKS: LazyLock<[Regex; 2]> = LazyLock::new(|| [WITH_LEVEL, WITH_TIME].map(compile));

fn compile(pattern: &str) -> Regex {
    let pattern =
        PARTS.iter().fold(pattern.to_owned(), |pattern, (name, part)| pattern.replace(name, &format!("(?:{part})")));
    Regex::new(&format!("(?mR:{})", pattern.replacen('^', r"\A", 1))).expect("a test compiles every pattern")
}

impl LogFormat {
    /// Each line is a message.
    pub(in crate::read) const LINES: Self = Self(KNOWN.len() - 1);
    pub(super) const TIMESTAMPED: Self = Self(KNOWN.len() - 2);

    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..KNOWN.len()).map(Self)
    }

    pub(crate) fn name(self) -> &'static str {
        KNOWN[self.0].0
    }

    pub(super) fn grammar(self) -> Grammar {
        KNOWN[self.0].1
    }

    /// Compiled when it is first needed.
    pub(super) fn regex(self) -> Option<&'static Regex> {
        static COMPILED: [OnceLock<Regex>; KNOWN.len()] = [const { OnceLock::new() }; KNOWN.len()];
        match self.grammar() {
            Grammar::Access | Grammar::Logfmt => None,
            Grammar::Line(pattern) | Grammar::Lines(pattern) | Grammar::Application(pattern) => {
                Some(COMPILED[self.0].get_or_init(|| compile(pattern)))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_pattern_compiles_and_only_the_last_takes_any_line() {
        let takers = LogFormat::all().filter(|format| format.regex().is_some_and(|regex| regex.is_match("a line")));
        assert_eq!(takers.collect::<Vec<_>>(), [LogFormat::LINES]);
        assert_eq!(LogFormat::TIMESTAMPED.name(), "timestamped");
    }
}
