//! What all languages share when a literal meets a table's field: it is read as the field's type, and the user is told
//! where a comparison may not mean what it seems to.

use std::ops::Bound;
use std::sync::{Arc, Mutex, PoisonError};

use volans_shared::plan::{Pattern, Piece, Test};
use volans_shared::schema::ScalarType;
use volans_shared::{Kind, Value, text, time};

const MOST_NOTICES: usize = 10;

/// The test with its literals as a field of this type holds them.
pub(crate) fn fitted(test: Test, ty: ScalarType) -> Test {
    let all = |tests: Vec<Test>| tests.into_iter().map(|test| fitted(test, ty)).collect();
    let bound = |bound: Bound<Value>| bound.map(|value| rounded(value, ty));
    match test {
        Test::In { values, collation } => {
            let forms = values.iter().filter_map(Value::as_text).flat_map(text::other_normal_forms).map(Value::Text);
            let forms: Vec<Value> = forms.collect();
            Test::In { values: values.into_iter().map(|value| rounded(value, ty)).chain(forms).collect(), collation }
        }
        Test::Range { low, high, collation } => Test::Range { low: bound(low), high: bound(high), collation },
        Test::Like { pattern, collation } => {
            let mut patterns = vec![respelled(&pattern, text::composed), respelled(&pattern, text::decomposed)];
            patterns.retain(|other| *other != pattern);
            patterns.insert(0, pattern);
            crate::joined(patterns.into_iter().map(|pattern| Test::Like { pattern, collation }).collect(), Test::Or)
        }
        // To these languages a decimal is a float.
        Test::Kind(Kind::Float) if matches!(ty, ScalarType::Numeric { .. }) => Test::Kind(ty.kind()),
        Test::Not(test) => !fitted(*test, ty),
        Test::And(tests) => Test::And(all(tests)),
        Test::Or(tests) => Test::Or(all(tests)),
        other => other,
    }
}

/// The values of a FLOAT field were rounded to single precision when they were stored.
fn rounded(value: Value, ty: ScalarType) -> Value {
    let single = value.as_number().map(|number| number as f32).filter(|single| single.is_finite());
    single.filter(|_| ty == ScalarType::Float).map_or(value, |single| Value::Float(single.into()))
}

fn respelled(pattern: &Pattern, spell: fn(&str) -> std::borrow::Cow<'_, str>) -> Pattern {
    let piece = |piece: &Piece| match piece {
        Piece::Text(text) => Piece::Text(spell(text).into_owned()),
        wildcard => wildcard.clone(),
    };
    Pattern(pattern.0.iter().map(piece).collect())
}

/// What the user should know beside an answer. Clones add to one list, which has no repeats.
#[derive(Clone, Debug, Default)]
pub(crate) struct Notices(Arc<Mutex<Vec<String>>>);

impl Notices {
    pub(crate) fn add(&self, notice: String) {
        let mut notices = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if notices.len() < MOST_NOTICES && !notices.contains(&notice) {
            notices.push(notice);
        }
    }

    pub(crate) fn to_vec(&self) -> Vec<String> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// For a field that is compared with a literal by `<` or `>`.
    pub(crate) fn check_order(&self, field: &str, ty: ScalarType, literal: &Value) {
        let number =
            literal.as_number().or_else(|| literal.as_text()?.parse().ok().filter(|float: &f64| float.is_finite()));
        if matches!(ty, ScalarType::Text | ScalarType::Varchar(_)) && number.is_some() {
            self.add(format!(
                "{field} holds text, so it is not compared as a number: as text, \"9\" is above \"10\"; \
                 import it with --type {field}=double, or compare {field}::numeric in SQL"
            ));
        }
    }

    /// For a field that is compared with a literal by `=`.
    pub(crate) fn check_equality(&self, field: &str, ty: ScalarType, literal: &Value) {
        let is_bare_date = |text: &&str| !text.contains([' ', 'T']) && time::parse(text).is_some();
        if ty != ScalarType::Date
            && ty.basic() == ScalarType::Timestamp
            && let Some(date) = literal.as_text().filter(is_bare_date)
        {
            self.add(format!(
                "{field} = {date} matches only the midnight at which that date begins; for all of it, ask for a range"
            ));
        }
    }
}
