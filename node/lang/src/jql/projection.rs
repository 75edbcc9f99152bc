//! Projections: which parts of a document a reply shows.

use volans_shared::Value;

/// What one step of a path takes.
#[derive(Clone, Debug)]
pub(super) struct Pick {
    /// `None` takes every member.
    pub key: Option<String>,
    /// The collection in which the member's value is an id.
    pub join: Option<String>,
}

/// For each level, the alternatives. The empty path is the whole document.
pub(super) type Path = Vec<Vec<Pick>>;

#[derive(Debug, Default)]
pub(super) struct Projection {
    pub included: Vec<Path>,
    pub excluded: Vec<Path>,
    /// The paths of references, each with its collection, in the order in which they are followed.
    pub joins: Vec<(Path, String)>,
}

impl Projection {
    pub(super) fn include(&mut self, path: Path) {
        for (level, picks) in path.iter().enumerate() {
            for pick in picks {
                if let Some(collection) = &pick.join {
                    self.joins.push(([&path[..level], &[vec![pick.clone()]]].concat(), collection.clone()));
                }
            }
        }
        // A path that only joins does not narrow the document.
        if path.last().is_none_or(|picks| picks.iter().any(|pick| pick.join.is_none())) {
            self.included.push(path);
        }
    }

    pub(super) fn exclude(&mut self, path: Path) {
        self.excluded.push(path);
    }

    pub(super) fn changes_nothing(&self) -> bool {
        self.included.is_empty() && self.excluded.is_empty() && self.joins.is_empty()
    }

    /// Narrows a document whose references are joined already.
    pub(super) fn narrow(&self, document: &mut Value) {
        if self.excluded.iter().any(Vec::is_empty) {
            *document = Value::Object(Vec::new());
            return;
        }
        let walk = Walk {
            whole: self.included.is_empty() || self.included.iter().any(Vec::is_empty),
            included: RemainingPaths::of(&self.included),
            excluded: RemainingPaths::of(&self.excluded),
            references: RemainingPaths::of(self.joins.iter().map(|(path, _)| path)),
        };
        walk.narrow(document);
    }
}

/// What is left of some paths at one place in a document.
#[derive(Clone)]
pub(super) struct RemainingPaths<'a>(Vec<&'a [Vec<Pick>]>);

impl<'a> RemainingPaths<'a> {
    pub(super) fn of(paths: impl IntoIterator<Item = &'a Path>) -> Self {
        Self(paths.into_iter().map(Vec::as_slice).collect())
    }

    pub(super) fn inside(&self, key: &str) -> Self {
        let takes = |picks: &[Pick]| picks.iter().any(|pick| pick.key.as_ref().is_none_or(|name| name == key));
        let steps = self.0.iter().filter_map(|path| path.split_first());
        Self(steps.filter(|(picks, _)| takes(picks)).map(|(_, tail)| tail).collect())
    }

    /// The keys that the next step names.
    pub(super) fn keys(&self) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter_map(|path| path.first()).flatten().filter_map(|pick| pick.key.as_deref())
    }

    /// The paths whose next step names a key.
    pub(super) fn named(&self) -> Self {
        self.only(|picks| picks.iter().any(|pick| pick.key.is_some()), false)
    }

    /// The paths that end here, or whose next step names none of these keys.
    pub(super) fn not_naming(&self, is_one: impl Fn(&str) -> bool) -> Self {
        self.only(|picks| !picks.iter().filter_map(|pick| pick.key.as_deref()).any(&is_one), true)
    }

    fn only(&self, next_step: impl Fn(&[Pick]) -> bool, if_none: bool) -> Self {
        Self(self.0.iter().copied().filter(|tail| tail.first().map_or(if_none, |picks| next_step(picks))).collect())
    }

    pub(super) fn and(mut self, others: Self) -> Self {
        self.0.extend(others.0);
        self
    }

    /// The paths without a leading `*` that more steps follow, for a place whose items are entered anyway.
    pub(super) fn past_star(&self) -> Self {
        let past = |tail: &&'a [Vec<Pick>]| if tail.len() > 1 && is_star(&tail[0]) { &tail[1..] } else { *tail };
        Self(self.0.iter().map(past).collect())
    }

    pub(super) fn end_in_star(&self) -> bool {
        self.0.iter().any(|tail| matches!(tail, [last] if is_star(last)))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn end_here(&self) -> bool {
        self.0.iter().any(|tail| tail.is_empty())
    }

    pub(super) fn go_on(&self) -> bool {
        self.0.iter().any(|tail| !tail.is_empty())
    }
}

fn is_star(picks: &[Pick]) -> bool {
    picks.iter().all(|pick| pick.key.is_none())
}

struct Walk<'a> {
    /// Whether an included path ends here or above.
    whole: bool,
    included: RemainingPaths<'a>,
    excluded: RemainingPaths<'a>,
    references: RemainingPaths<'a>,
}

impl Walk<'_> {
    /// Drops what is not shown, and tells whether anything included was reached.
    fn narrow(&self, value: &mut Value) -> bool {
        let is_scalar = !matches!(value, Value::List(_) | Value::Object(_));
        if is_scalar || (self.whole && !self.excluded.go_on()) {
            // A reference that is still a scalar led nowhere, and stays.
            return self.whole || self.references.end_here();
        }
        let mut reached_any = self.whole;
        retain_members(value, |key, member| {
            let included = self.included.inside(key);
            let (excluded, references) = (self.excluded.inside(key), self.references.inside(key));
            let walk = Walk { whole: self.whole || included.end_here(), included, excluded, references };
            let reached =
                (walk.whole || !walk.included.is_empty() || !walk.references.is_empty()) && walk.narrow(member);
            reached_any |= reached;
            reached && !walk.excluded.end_here()
        });
        reached_any
    }
}

/// Visits each member of a list or an object with its key, and keeps those that `keep` accepts.
pub(super) fn retain_members(value: &mut Value, mut keep: impl FnMut(&str, &mut Value) -> bool) {
    match value {
        Value::Object(members) => members.retain_mut(|(key, member)| keep(key, member)),
        Value::List(items) => {
            let mut keys = (0_usize..).map(|position| position.to_string());
            items.retain_mut(|item| keep(&keys.next().unwrap_or_default(), item));
        }
        _ => {}
    }
}
