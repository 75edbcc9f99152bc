//! The logic family.

use volans_shared::plan::function::Logic;
use volans_shared::{Result, Value};

use super::Callable;

pub(super) fn prepare(&function: &Logic) -> Result<Callable> {
    Ok(Box::new(move |operands| apply(function, operands)))
}

fn apply(function: Logic, operands: &[Value]) -> Value {
    let mut present = operands.iter().filter(|operand| !operand.is_null());
    match function {
        Logic::And => present.all(holds).into(),
        Logic::Or => present.any(holds).into(),
        Logic::Not => present.next().map(|operand| !holds(operand)).into(),
        Logic::If => {
            let (branches, otherwise) = operands.as_chunks();
            let taken = branches.iter().find(|[condition, _]| holds(condition)).map(|[_, result]| result);
            taken.or(otherwise.first()).cloned().into()
        }
        Logic::Coalesce => present.next().cloned().into(),
        Logic::IsNull => present.next().is_none().into(),
        Logic::Count => Value::Int(present.count() as i64),
    }
}

fn holds(value: &Value) -> bool {
    !matches!(value, Value::Null | Value::Bool(false))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_false_and_null_fail_to_hold() {
        let cases = [
            (Logic::And, r#"[0, null, ""]"#, "true"),
            (Logic::And, "[1, false]", "false"),
            (Logic::Or, "[null, false]", "false"),
            (Logic::Not, "[0]", "false"),
            (Logic::Not, "[null]", "null"),
            (Logic::If, "[null, 1, 0, null, 3]", "null"),
            (Logic::If, "[false, 1, 3]", "3"),
            (Logic::Coalesce, "[null, false, 1]", "false"),
            (Logic::Count, "[null, false, []]", "2"),
        ];
        for (function, operands, expected) in cases {
            let operands = Value::from_json(operands.as_bytes()).unwrap();
            assert_eq!(apply(function, operands.items()).to_json(), expected, "{function:?} {operands}");
        }
    }
}
