//! All functions, in the one table that binds their arguments, runs them and answers `help`.

use volans_shared::{Error, Result};

use self::Body::{Arithmetic, Case, Clock, Is, KMeans, Network, Pure, Query, Statistic};
use super::arithmetic::Operation;
use super::call::Arguments;
use super::clock::Zone::{self, Local, Utc};
use super::network::Question::{self, All, Describe, Environments, Haplotype, InEnvironment, OfHaplotype};
use super::network::{EDGES, FACTS, HAPLOTYPES};
use super::statistics::Statistic as S;
use super::strings::{is_all, is_in_case, recase, strip, title};
use super::typed::{Type, Typed};
use super::{clock, sequences, strings};

pub(super) struct Function {
    pub(super) name: &'static str,
    /// Separated by spaces. A `?` ends one that may be left out.
    parameters: &'static str,
    pub(super) body: Body,
    doc: &'static str,
}

pub(super) enum Body {
    Pure(fn(&Arguments) -> Result<Typed>),
    /// Changes the argument `string`.
    Case(fn(&str) -> String),
    /// Tests the argument `string`.
    Is(fn(&str) -> bool),
    Arithmetic(Operation),
    Clock(Type, Zone),
    Network(Question),
    Statistic(S),
    KMeans,
    Query,
}

const fn define(name: &'static str, parameters: &'static str, body: Body, doc: &'static str) -> Function {
    Function { name, parameters, body, doc }
}

static FUNCTIONS: &[Function] = &[
    define("ping", "", Pure(|_| Ok(Typed::of(true))), "True."),
    define("help", "fname?", Pure(help), "The names of all functions, or what one of them does."),
    define("query", "language query name? shards? range?", Query, "The rows of a query in another language."),
    define("haplotypes", "", Network(All(HAPLOTYPES)), "All haplotypes."),
    define("facts", "", Network(All(FACTS)), "All facts."),
    define("edges", "", Network(All(EDGES)), "All edges."),
    define("haplotype_by_id", "hap_id", Network(Haplotype), "The haplotype with this id."),
    define("haplotypes_by_environment", "env?", Network(InEnvironment(HAPLOTYPES)), "Those with a fact in it."),
    define("facts_by_environment", "env?", Network(InEnvironment(FACTS)), "The facts with all of its values."),
    define("edges_by_environment", "env?", Network(InEnvironment(EDGES)), "The edges with all their ends in it."),
    define("facts_by_haplotype", "hap", Network(OfHaplotype(FACTS)), "The facts about a haplotype."),
    define("edges_by_haplotype", "hap", Network(OfHaplotype(EDGES)), "The edges that end in a haplotype."),
    define("environments", "facts_attrs?", Network(Environments), "Each combination of these attributes in a fact."),
    define("describe", "", Network(Describe), "The network's attributes, their types, and its size."),
    define("min", "env?", Statistic(S::Min), "The least weight."),
    define("amin", "env?", Statistic(S::Min), "The least weight."),
    define("max", "env?", Statistic(S::Max), "The greatest weight."),
    define("amax", "env?", Statistic(S::Max), "The greatest weight."),
    define("sum", "env?", Statistic(S::Sum), "The sum of the weights."),
    define("average", "env?", Statistic(S::Average), "The mean of the weights."),
    define("median", "env?", Statistic(S::Median), "The middle weight."),
    define("range", "env?", Statistic(S::Range), "The greatest weight less the least."),
    define("var", "env?", Statistic(S::Variance), "The variance of the weights, as a population."),
    define("std", "env?", Statistic(S::Deviation), "The standard deviation of the weights, as a population."),
    define("variation", "env?", Statistic(S::Variation), "The standard deviation over the mean."),
    define("kurtosis", "env?", Statistic(S::Kurtosis), "The excess kurtosis of the weights."),
    define("percentile", "q env?", Statistic(S::Percentile), "The weight at a percentage, or at each of a list."),
    define("mode", "env?", Statistic(S::Mode), "The most frequent weights."),
    define("env2weightarray", "env?", Statistic(S::Weights), "The weights."),
    define("kmeans", "envs k_or_guess whiten? coords?", KMeans, "Centroids of environments, and the mean distance."),
    define("slice", "iterable f t?", Pure(sequences::slice), "The items or characters from f up to t."),
    define("size", "iterable", Pure(sequences::size), "How many items, characters or keys there are."),
    define("sort", "iterable key? dkey? reverse?", Pure(sequences::sort), "The items in order, or by an attribute."),
    define("index", "iterable value start? end?", Pure(sequences::index), "Where an item or a text first is, or -1."),
    define("count", "iterable to_count", Pure(sequences::count), "How many items or characters equal a value."),
    define("now", "", Clock(Type::DateTime, Local), "The node's date and time."),
    define("today", "", Clock(Type::Date, Local), "The node's date."),
    define("time", "", Clock(Type::Time, Local), "The node's time of day."),
    define("utcnow", "", Clock(Type::DateTime, Utc), "The date and time in UTC."),
    define("utctoday", "", Clock(Type::Date, Utc), "The date in UTC."),
    define("utctime", "", Clock(Type::Time, Utc), "The time of day in UTC."),
    define("get_from_time", "datetime_instance dtformat", Pure(clock::format), "A moment in a strftime format."),
    define("minus", "minuend sust", Arithmetic(Operation::Minus), "The difference."),
    define("times", "t0 t1", Arithmetic(Operation::Times), "The product, or a text repeated."),
    define("div", "dividend divider", Arithmetic(Operation::Divide), "The quotient, as a float."),
    define("floor", "dividend divider", Arithmetic(Operation::Remainder), "The remainder, with the divider's sign."),
    define("pow", "radix exp", Arithmetic(Operation::Power), "The radix to a power."),
    define("xroot", "radix root", Arithmetic(Operation::Root), "A root of the radix."),
    define("split", "string s? maxsplit?", Pure(strings::split), "The pieces between s or white space, from the left."),
    define(
        "rsplit",
        "string s? maxsplit?",
        Pure(strings::rsplit),
        "The pieces between s or white space, from the right.",
    ),
    define("strip", "string chars?", Pure(|args| strip(args, true, true)), "Without chars or space at both ends."),
    define("lstrip", "string chars?", Pure(|args| strip(args, true, false)), "Without chars or space at the start."),
    define("rstrip", "string chars?", Pure(|args| strip(args, false, true)), "Without chars or space at the end."),
    define("join", "joiner to_join", Pure(strings::join), "The texts with the joiner between them."),
    define("replace", "string old new count?", Pure(strings::replace), "With all, or the first few, of old replaced."),
    define("find", "string subs start? end?", Pure(strings::find), "Where subs first is, or -1."),
    define("rfind", "string subs start? end?", Pure(strings::rfind), "Where subs last is, or -1."),
    define("startswith", "string prefix start? end?", Pure(strings::starts_with), "Whether it begins with the prefix."),
    define("endswith", "string suffix start? end?", Pure(strings::ends_with), "Whether it ends with the suffix."),
    define("upper", "string", Case(str::to_uppercase), "In upper case."),
    define("lower", "string", Case(str::to_lowercase), "In lower case."),
    define("swapcase", "string", Case(|text| recase(text, |_, c| c.is_lowercase())), "Each letter in its other case."),
    define("capitalize", "string", Case(|text| recase(text, |before, _| before.is_none())), "With one capital, first."),
    define("title", "string", Case(title), "With a capital at the start of each word."),
    define("isalpha", "string", Is(|text| is_all(text, char::is_alphabetic)), "Whether it is all letters."),
    define("isdigit", "string", Is(|text| is_all(text, char::is_numeric)), "Whether it is all digits."),
    define("isalnum", "string", Is(|text| is_all(text, char::is_alphanumeric)), "Whether it is letters and digits."),
    define("isspace", "string", Is(|text| is_all(text, char::is_whitespace)), "Whether it is all white space."),
    define("isupper", "string", Is(|text| is_in_case(text, str::to_uppercase)), "Whether it is in upper case."),
    define("islower", "string", Is(|text| is_in_case(text, str::to_lowercase)), "Whether it is in lower case."),
    define("istitle", "string", Is(|text| is_in_case(text, title)), "Whether each word has a capital, first."),
];

pub(super) fn find(name: &str) -> Result<&'static Function> {
    let unknown =
        || Error::invalid(crate::sql_hints::unknown("function", name, FUNCTIONS.iter().map(|function| function.name)));
    FUNCTIONS.iter().find(|function| function.name == name).ok_or_else(unknown)
}

impl Function {
    /// Each name, and whether it may be left out.
    pub(super) fn parameters(&self) -> impl Iterator<Item = (&'static str, bool)> {
        self.parameters.split_whitespace().map(|name| name.strip_suffix('?').map_or((name, false), |name| (name, true)))
    }

    /// Any other named argument adds to an environment.
    pub(super) fn takes_any_name(&self) -> bool {
        self.parameters().any(|(name, _)| name == "env")
    }

    pub(super) fn signature(&self) -> String {
        let others = if self.takes_any_name() { ", ..." } else { "" };
        format!("{}({}{others})", self.name, self.parameters.replace(' ', ", "))
    }
}

fn help(arguments: &Arguments) -> Result<Typed> {
    let Some(function) = arguments.optional("fname", |name| find(name.text()?))? else {
        return Typed::list(FUNCTIONS.iter().map(|function| function.name));
    };
    let doc = format!("{}: {}", function.signature(), function.doc);
    Ok(Typed::members(Type::Dict, [("name", Typed::of(function.name)), ("doc", Typed::of(doc))]))
}
