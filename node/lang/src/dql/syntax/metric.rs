//! The metric parameter: functions of paths, and arithmetic on them.

use volans_shared::plan::function::Math;
use volans_shared::{Result, Value, time};

use super::{Metric, MetricFunction, NamedMetric, Scanner};
use crate::dql::calendar;

const FUNCTIONS: [(&str, MetricFunction); 8] = [
    ("COUNT", MetricFunction::Count),
    ("DISTINCT", MetricFunction::Distinct),
    ("SUM", MetricFunction::Sum),
    ("AVERAGE", MetricFunction::Average),
    ("MIN", MetricFunction::Min),
    ("MAX", MetricFunction::Max),
    ("MINCOUNT", MetricFunction::MinCount),
    ("MAXCOUNT", MetricFunction::MaxCount),
];

impl Scanner {
    pub(in crate::dql) fn metrics(&mut self) -> Result<Vec<NamedMetric>> {
        self.list(|scanner| {
            let start = scanner.at;
            let metric = scanner.scoped(Self::sum)?;
            let text = scanner.typed_since(start);
            Ok(NamedMetric { name: scanner.alias()?.unwrap_or(text), metric })
        })
    }

    fn sum(&mut self) -> Result<Metric> {
        self.chain([("+", Math::Add), ("-", Math::Subtract)], Self::product)
    }

    fn product(&mut self) -> Result<Metric> {
        self.chain([("*", Math::Multiply), ("/", Math::Ratio)], Self::operand)
    }

    fn chain(&mut self, operators: [(&str, Math); 2], operand: fn(&mut Self) -> Result<Metric>) -> Result<Metric> {
        let mut left = operand(self)?;
        while let Some((_, operator)) = operators.iter().find(|(symbol, _)| self.eat(symbol)) {
            self.deepen()?;
            left = Metric::Arithmetic(*operator, Box::new([left, operand(self)?]));
        }
        Ok(left)
    }

    fn operand(&mut self) -> Result<Metric> {
        if self.eat("-") {
            self.deepen()?;
            Ok(Metric::Arithmetic(Math::Subtract, Box::new([Metric::Number(Value::Int(0)), self.operand()?])))
        } else if self.eat("(") {
            // Operators inside stay counted: the whole may be the first operand of a long chain.
            self.deepen()?;
            let inside = self.sum()?;
            self.expect(")").map(|()| inside)
        } else if self.function("DATEDIFF") {
            self.enclosed(Self::date_difference)
        } else if let Some(function) = self.one_of_functions(&FUNCTIONS) {
            Ok(Metric::Function(function, self.enclosed(Self::path)?))
        } else {
            self.number()
        }
    }

    fn number(&mut self) -> Result<Metric> {
        let start = self.at;
        self.eat("+");
        let mut text = self.run(|character| character.is_ascii_digit() || matches!(character, '.' | 'e' | 'E'));
        if text.ends_with(['e', 'E']) {
            text.extend(["+", "-"].into_iter().find(|sign| self.eat(sign)));
            text += &self.run(|digit| digit.is_ascii_digit());
        }
        let number = text.parse().map(Value::Int).or_else(|_| text.parse().map(Value::Float));
        number.map(Metric::Number).map_err(|_| {
            self.at = start;
            self.expected(&format!("a number, DATEDIFF or one of {}", FUNCTIONS.map(|(name, _)| name).join(", ")))
        })
    }

    fn date_difference(&mut self) -> Result<Metric> {
        let unit = self.time_unit()?;
        let mut instant = || {
            self.expect(",")?;
            let literal = self.literal()?;
            let instant = time::parse_lenient(&literal.text).or_else(|| time::parse_instant(&literal.text));
            instant.ok_or_else(|| literal.place.invalid("expected a timestamp or NOW()"))
        };
        Ok(Metric::Number(calendar::difference(unit, instant()?, instant()?).into()))
    }
}
