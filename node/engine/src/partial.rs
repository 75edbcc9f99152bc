//! The one mergeable result. Blocks, shards, nodes and windows all give a [`Partial`], and only the last is finished.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use volans_shared::plan::{Answer, Output, Plan, Stage};
use volans_shared::{Error, Result};

use crate::aggregate::{self, Groups};
use crate::join::{self, PairList};
use crate::scan::Job;
use crate::select::{self, Candidates};
use crate::{Budget, Inputs, JoinTable, Part, misfit, sketch};

/// A stage's result over some of its rows. Nothing in it is cut or rounded in a way that could change the answer.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Partial(Content);

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Content {
    Groups(Groups),
    Page(Candidates),
    Pairs(PairList),
    Sketch(sketch::State),
}

#[derive(Debug)]
pub enum Finished {
    Answer(Answer),
    /// For [`Inputs::insert`].
    Pairs(Arc<JoinTable>),
}

/// Runs a stage over some parts, on the current thread pool. It blocks.
pub fn execute(stage: &Stage, inputs: &Inputs, parts: &[Part], budget: &Budget) -> Result<Partial> {
    let job = Job { stage, inputs, parts, budget };
    let expanded = stage.expand.as_ref().map(|expr| job.expand(expr)).transpose()?;
    let job = Job { parts: expanded.as_deref().unwrap_or(parts), ..job };
    Ok(Partial(match &stage.output {
        Output::Aggregate(aggregate) => Content::Groups(aggregate::execute(aggregate, &job)?),
        Output::Select(select) => Content::Page(select::execute(select, &job)?),
        Output::Pairs { key, value } => Content::Pairs(join::execute(key, value, &job)?),
        Output::Sketch(plan) => Content::Sketch(sketch::execute(plan, &job)?),
        Output::Rows(_) | Output::Groups(_) | Output::FirstOfEach(_) => return Err(not_streamed()),
    }))
}

/// Runs a whole plan over data that is all at hand. `parts_of` gives a stage's parts.
pub fn run_plan(plan: &Plan, budget: &Budget, parts_of: impl Fn(&Stage) -> Result<Vec<Part>>) -> Result<Vec<Answer>> {
    let (mut inputs, mut answers) = (Inputs::default(), Vec::new());
    for (at, stage) in plan.stages.iter().enumerate() {
        match execute(stage, &inputs, &parts_of(stage)?, budget)?.finish(stage, budget)? {
            Finished::Answer(answer) => answers.push(answer),
            Finished::Pairs(pairs) => inputs.insert(at, pairs),
        }
    }
    Ok(answers)
}

impl Partial {
    /// The partial of all their rows. Of none, it is the partial of no rows.
    pub fn merge(stage: &Stage, mut partials: Vec<Self>, budget: &Budget) -> Result<Self> {
        if partials.len() == 1 {
            return Ok(partials.remove(0));
        }
        macro_rules! all {
            ($variant:ident) => {{
                let content = |partial: Self| {
                    if let Content::$variant(content) = partial.0 { Ok(content) } else { Err(misfit()) }
                };
                partials.into_iter().map(content).collect::<Result<Vec<_>>>()?
            }};
        }
        Ok(Self(match &stage.output {
            Output::Aggregate(aggregate) => Content::Groups(Groups::merge(aggregate, all!(Groups), budget)?),
            Output::Select(select) => Content::Page(Candidates::merge(select, all!(Page))),
            Output::Pairs { .. } => Content::Pairs(PairList::merge(&all!(Pairs))),
            Output::Sketch(plan) => Content::Sketch(sketch::merge(plan, all!(Sketch))?),
            Output::Rows(_) | Output::Groups(_) | Output::FirstOfEach(_) => return Err(not_streamed()),
        }))
    }

    pub fn finish(self, stage: &Stage, budget: &Budget) -> Result<Finished> {
        Ok(Finished::Answer(match (self.0, &stage.output) {
            (Content::Groups(groups), Output::Aggregate(aggregate)) => {
                Answer::Groups(groups.finish(aggregate, budget)?)
            }
            (Content::Page(candidates), Output::Select(select)) => Answer::Page(candidates.finish(select)),
            (Content::Sketch(state), Output::Sketch(plan)) => Answer::Estimate(sketch::finish(plan, state)?),
            (Content::Pairs(pairs), Output::Pairs { .. }) => return Ok(Finished::Pairs(Arc::new(pairs.finish()))),
            _ => return Err(misfit()),
        }))
    }
}

fn not_streamed() -> Error {
    Error::internal("a tabular stage must be run as a stream of chunks")
}
