//! The functions of formulas, a file for each family. Their meanings stand in `volans_shared::plan::function`.

mod cast;
pub(crate) mod compare;
mod document;
mod java_patterns;
mod list;
mod logic;
mod math;
mod regex;
mod text;
pub(crate) mod time;

use volans_shared::plan::function::Function;
use volans_shared::{Result, Value};

/// Takes any operands, also too few or too many, and gives null where they make no sense.
pub(crate) type Callable = Box<dyn Fn(&[Value]) -> Value + Send + Sync>;

pub(crate) fn prepare(function: &Function) -> Result<Callable> {
    match function {
        Function::Cast(function) => cast::prepare(function),
        Function::Compare(function) => compare::prepare(function),
        Function::Document(function) => document::prepare(function),
        Function::List(function) => list::prepare(function),
        Function::Logic(function) => logic::prepare(function),
        Function::Math(function) => math::prepare(function),
        Function::Text(function) => text::prepare(function),
        Function::Time(function) => time::prepare(function),
    }
}
