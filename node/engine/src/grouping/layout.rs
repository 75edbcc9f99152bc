//! What a grouping reads and keeps. Measures share what they can: a sum and a count of one column are one accumulator.

use volans_shared::plan::{Filter, Grouping, Measure, Reducer, Scalar};

use super::Step;

#[derive(Debug, Default)]
pub(super) struct Layout {
    pub(super) keys: Vec<Scalar>,
    pub(super) inputs: Vec<Input>,
    pub(super) states: Vec<State>,
    /// For each measure, its state and what is read off it. A count of all rows has no state of its own.
    pub(super) measures: Vec<(Option<usize>, Statistic)>,
}

/// The values of a scalar in the rows that pass a filter.
#[derive(Debug, PartialEq)]
pub(super) struct Input {
    pub(super) of: Scalar,
    pub(super) filter: Filter,
    /// Whether it only matters if there is a value. The input's one code is then 1.
    pub(super) is_presence: bool,
}

/// What is kept for each group, with the inputs that it is kept of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Rows,
    Sum(usize),
    Min(usize),
    Max(usize),
    Distinct(usize),
    Values(usize),
    Moments(usize, usize),
    /// Of lists that hold moments.
    MergedMoments(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Statistic {
    Rows,
    Count,
    /// A sum that is 0 with no values.
    Total,
    /// The one result of a state that has just one.
    Value,
    Percentile(f64),
    Covariance {
        sample: bool,
    },
    Correlation,
    /// The state itself, in the form that a merge reads.
    Partial,
}

impl Layout {
    pub(super) fn new(grouping: &Grouping, step: Step) -> Self {
        let mut layout = Self { keys: grouping.keys.clone(), ..Self::default() };
        if step == Step::Merge {
            let partials = (grouping.keys.len()..).map(Scalar::Column);
            layout.measures =
                grouping.measures.iter().zip(partials).map(|(measure, of)| layout.merged(measure, of)).collect();
            return layout;
        }
        layout.measures = grouping.measures.iter().map(|measure| layout.measure(measure, grouping)).collect();
        if step == Step::Partial {
            let is_merged_as_it_is = |statistic| matches!(statistic, Statistic::Rows | Statistic::Count);
            let states = layout.measures.iter_mut().filter(|(_, statistic)| !is_merged_as_it_is(*statistic));
            states.for_each(|(_, statistic)| *statistic = Statistic::Partial);
        }
        layout
    }

    fn measure(&mut self, Measure { reducer, filter }: &Measure, grouping: &Grouping) -> (Option<usize>, Statistic) {
        let mut input = |of: &Scalar, is_presence| {
            position(&mut self.inputs, Input { of: of.clone(), filter: filter.clone(), is_presence })
        };
        let is_summed = |of: &Scalar| {
            let sums = |measure: &Measure| matches!(&measure.reducer, Reducer::Sum(summed) if summed == of);
            grouping.measures.iter().any(|measure| sums(measure) && measure.filter == *filter)
        };
        let state = match reducer {
            Reducer::Rows if *filter == Filter::ALL => return (None, Statistic::Rows),
            Reducer::Rows => State::Sum(input(&Scalar::constant(true), true)),
            Reducer::Count(of) => State::Sum(input(of, !is_summed(of))),
            Reducer::Sum(of) => State::Sum(input(of, false)),
            Reducer::CountDistinct(of) => State::Distinct(input(of, false)),
            Reducer::Min(of) => State::Min(input(of, false)),
            Reducer::Max(of) => State::Max(input(of, false)),
            Reducer::Percentile(of, _) => State::Values(input(of, false)),
            Reducer::Variance { of, .. } => State::Moments(input(of, false), input(of, false)),
            Reducer::Covariance { x, y, .. } | Reducer::Correlation { x, y } => {
                State::Moments(input(x, false), input(y, false))
            }
        };
        (Some(position(&mut self.states, state)), statistic(reducer))
    }

    fn merged(&mut self, measure: &Measure, partials: Scalar) -> (Option<usize>, Statistic) {
        let input = position(&mut self.inputs, Input { of: partials, filter: Filter::ALL, is_presence: false });
        let state = match measure.reducer {
            Reducer::Rows | Reducer::Count(_) | Reducer::Sum(_) => State::Sum(input),
            Reducer::CountDistinct(_) => State::Distinct(input),
            Reducer::Min(_) => State::Min(input),
            Reducer::Max(_) => State::Max(input),
            Reducer::Percentile(..) => State::Values(input),
            Reducer::Variance { .. } | Reducer::Covariance { .. } | Reducer::Correlation { .. } => {
                State::MergedMoments(input)
            }
        };
        let statistic = match statistic(&measure.reducer) {
            Statistic::Count => Statistic::Total,
            other => other,
        };
        (Some(position(&mut self.states, state)), statistic)
    }

    /// Whether an input's codes must ascend with its values, and not just tell them apart.
    pub(super) fn needs_order(&self, input: usize) -> bool {
        self.states.contains(&State::Min(input)) || self.states.contains(&State::Max(input))
    }

    /// Whether all that is wanted of an input is its least and greatest value.
    pub(super) fn needs_only_extremes(&self, input: usize) -> bool {
        self.states.iter().all(|state| match *state {
            State::Rows | State::Min(_) | State::Max(_) => true,
            State::Sum(of) | State::Distinct(of) | State::Values(of) | State::MergedMoments(of) => of != input,
            State::Moments(x, y) => x != input && y != input,
        })
    }
}

fn statistic(reducer: &Reducer) -> Statistic {
    match *reducer {
        Reducer::Rows | Reducer::Count(_) => Statistic::Count,
        Reducer::CountDistinct(_) | Reducer::Sum(_) | Reducer::Min(_) | Reducer::Max(_) => Statistic::Value,
        Reducer::Percentile(_, fraction) => Statistic::Percentile(fraction),
        Reducer::Variance { sample, .. } | Reducer::Covariance { sample, .. } => Statistic::Covariance { sample },
        Reducer::Correlation { .. } => Statistic::Correlation,
    }
}

/// Where the item is, once it has been added if it was not there.
pub(super) fn position<T: PartialEq>(items: &mut Vec<T>, item: T) -> usize {
    items.iter().position(|known| *known == item).unwrap_or_else(|| {
        items.push(item);
        items.len() - 1
    })
}
