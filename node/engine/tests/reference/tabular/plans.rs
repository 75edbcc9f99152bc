//! Random tabular stages, which are well typed.

use std::ops::Bound;
use std::sync::Arc;

use fastrand::Rng;
use volans_shared::plan::function::Relation;
use volans_shared::plan::*;
use volans_shared::{Collation, Kind, Value};

use super::data::{self, FIELDS};

struct Maker<'a>(&'a mut Rng);

pub(super) fn stage(filter: Filter, output: Output) -> Stage {
    Stage::new(Scan::Table { name: "t".into(), shards: Shards::All }, filter, output)
}

pub(super) fn field(name: &str) -> Scalar {
    Scalar::field(name, FIELDS.into_iter().find(|field| field.0 == name).unwrap().1)
}

pub(super) fn random(rng: &mut Rng, depth: u32) -> Stage {
    let mut maker = Maker(rng);
    let filter = if maker.0.u8(..4) == 0 { Filter::ALL } else { maker.filter(depth) };
    stage(
        filter,
        if maker.0.u8(..3) == 0 { Output::Rows(maker.listing(depth)) } else { Output::Groups(maker.grouping(depth)) },
    )
}

impl Maker<'_> {
    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.0.usize(..options.len())].clone()
    }

    fn several<T>(&mut self, counts: std::ops::Range<usize>, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.0.usize(counts)).map(|_| make(self)).collect()
    }

    /// A field of the kind, which has one.
    fn like(&mut self, kind: Kind) -> &'static str {
        self.pick(&Vec::from_iter(FIELDS.into_iter().filter(|field| field.1 == kind))).0
    }

    fn kind(&mut self) -> Kind {
        self.pick(&FIELDS).1
    }

    fn number_kind(&mut self) -> Kind {
        self.pick(&[Kind::Int, Kind::Int, Kind::Decimal(2), Kind::Decimal(3), Kind::Float])
    }

    fn number(&mut self, depth: u32) -> Scalar {
        let kind = self.number_kind();
        self.scalar(kind, depth)
    }

    fn any(&mut self, depth: u32) -> Scalar {
        let kind = if self.0.u8(..9) == 0 { Kind::Bool } else { self.kind() };
        self.scalar(kind, depth)
    }

    fn comparison(&mut self, depth: u32) -> Scalar {
        use Relation::*;
        let kinds = match self.0.u8(..4) {
            0 => [Kind::Text; 2],
            1 => [(); 2].map(|()| self.pick(&[Kind::Date, Kind::Micros])),
            _ => [self.number_kind(), self.number_kind()],
        };
        let [left, right] = kinds.map(|kind| self.scalar(kind, depth));
        Scalar::compare(self.pick(&[Equal, NotEqual, Less, LessOrEqual, Greater, GreaterOrEqual]), left, right)
    }

    fn scalar(&mut self, kind: Kind, depth: u32) -> Scalar {
        use Operator::*;
        let inner = depth.saturating_sub(1);
        if kind == Kind::Bool {
            return if self.0.bool() { self.comparison(inner) } else { Scalar::Passes(Box::new(self.filter(inner))) };
        }
        let like = self.like(kind);
        let of = |maker: &mut Self, kind| Box::new(maker.scalar(kind, inner));
        let arithmetic = |maker: &mut Self, operators: &[Operator], kinds: [Kind; 2], width| {
            let [left, right] = kinds.map(|kind| maker.scalar(kind, inner));
            Scalar::arithmetic(maker.pick(operators), left, right, width)
        };
        match (if depth == 0 { self.0.u8(..6) } else { self.0.u8(..16) }, kind) {
            (0, _) => Scalar::constant(if self.0.u8(..9) == 0 { Value::Null } else { data::value(self.0, like) }),
            (1..=5, _) => field(like),
            (6 | 7, _) => {
                let branches = self.several(1..3, |maker| (maker.filter(inner), maker.scalar(kind, inner)));
                Scalar::Case { branches, otherwise: of(self, kind) }
            }
            (8, _) => Scalar::Coalesce(self.several(1..4, |maker| maker.scalar(kind, inner))),
            (9, Kind::Int) => Scalar::Unary { function: Unary::Length, of: of(self, Kind::Text) },
            (_, Kind::Int) => {
                let width = self.pick(&[Width::Int16, Width::Int32, Width::Int64, Width::Int64, Width::Int64]);
                arithmetic(self, &[Add, Subtract, Multiply, Divide, Remainder], [Kind::Int; 2], width)
            }
            (9, Kind::Decimal(_)) => Scalar::Convert { of: of(self, Kind::Int), to: kind },
            (10..=12, Kind::Decimal(_)) => {
                arithmetic(self, &[Add, Subtract], [Kind::Decimal(2), kind], Width::Digits(38))
            }
            (_, Kind::Decimal(_)) => {
                let width = Width::Digits(self.pick(&[12, 38, 38]));
                arithmetic(self, &[Add, Multiply], [kind, Kind::Int], width)
            }
            (9, Kind::Float) => Scalar::Convert { of: Box::new(self.number(inner)), to: kind },
            (10, Kind::Float) => {
                Scalar::Unary { function: self.pick(&[Unary::Floor, Unary::Ceil, Unary::Abs]), of: of(self, kind) }
            }
            (_, Kind::Float) => {
                let kinds = [kind, self.number_kind()];
                arithmetic(self, &[Add, Subtract, Multiply, Divide], kinds, Width::Float64)
            }
            (9..=12, Kind::Text) => Scalar::Call { function: b"upper".into(), args: vec![self.scalar(kind, inner)] },
            (_, Kind::Text) => {
                let arg = |maker: &mut Self| {
                    let kind = maker.pick(&[Kind::Int, Kind::Text, Kind::Date]);
                    maker.scalar(kind, inner)
                };
                Scalar::Call { function: b"join".into(), args: self.several(1..3, arg) }
            }
            (9, Kind::Micros) => Scalar::Convert { of: of(self, Kind::Date), to: kind },
            (_, Kind::Micros) => {
                Scalar::Bucket { of: of(self, kind), width: self.pick(&[7, 60_000_000, 86_400_000_000]) }
            }
            _ => Scalar::Bucket { of: of(self, kind), width: self.pick(&[1, 7]) },
        }
    }

    fn test(&mut self, like: &str) -> Test {
        let bound = |maker: &mut Self| {
            let value = data::value(maker.0, like);
            maker.pick(&[Bound::Included(value.clone()), Bound::Excluded(value), Bound::Unbounded])
        };
        let values = self.several(0..30, |maker| data::value(maker.0, like));
        match (self.0.u8(..7), like) {
            (0, _) => Test::Exists,
            (1, _) => Test::In { values, collation: Collation::Bytes },
            (2 | 3, "word" | "name") => {
                let text = Piece::Text(self.pick(&["b", "Ab", "1", "12", "é"]).into());
                let (first, last) =
                    (self.pick(&[Piece::Many, Piece::Many, Piece::One]), self.pick(&[Piece::Many, Piece::One]));
                let collation = self.pick(&[Collation::Bytes, Collation::Folded]);
                Test::Like { pattern: Pattern(vec![first, text, last]), collation }
            }
            (2 | 3, "small" | "edge" | "wide" | "many" | "serial" | "day" | "price") => {
                Test::Integers(Arc::new(IntegerSet::of(&values.iter().filter_map(Value::units).collect::<Vec<_>>())))
            }
            _ => Test::Range { low: bound(self), high: bound(self), collation: Collation::Bytes },
        }
    }

    fn filter(&mut self, depth: u32) -> Filter {
        let (name, kind) = self.pick(&FIELDS);
        match self.0.u8(..if depth == 0 { 1 } else { 9 }) {
            0..=2 => Filter::any(Expr::field(name, kind), self.test(name)),
            3 | 4 => Filter::And(self.several(1..4, |maker| maker.filter(depth - 1))),
            5 => Filter::Or(self.several(1..4, |maker| maker.filter(depth - 1))),
            6 => !self.filter(depth - 1),
            7 => Filter::holds(self.comparison(depth - 1)),
            _ => Filter::computed(self.scalar(kind, depth - 1), self.test(name)),
        }
    }

    fn order(&mut self, by: &[Scalar]) -> Vec<Order> {
        let key =
            |maker: &mut Self| Order { by: maker.pick(by), descending: maker.0.bool(), nulls_last: maker.0.bool() };
        self.several(0..3, key)
    }

    fn limit(&mut self) -> Option<u64> {
        self.0.bool().then(|| self.0.u64(..9))
    }

    fn listing(&mut self, depth: u32) -> Listing {
        let columns = self.several(1..4, |maker| maker.any(depth));
        Listing { order: self.order(&columns), limit: self.limit(), columns }
    }

    fn measure(&mut self, depth: u32) -> Measure {
        // Sums of these are exact as floats, so a constant has no variance for either evaluator.
        let [x, y] = [(); 2].map(|()| field(self.pick(&["small", "price", "float"])));
        let reducer = match self.0.u8(..13) {
            0 => Reducer::Rows,
            1 => Reducer::Count(self.any(depth)),
            2 | 3 => Reducer::CountDistinct(self.any(depth)),
            4 => Reducer::Min(self.any(depth)),
            5 => Reducer::Max(self.any(depth)),
            6 => Reducer::Percentile(self.number(depth), self.pick(&[0.0, 0.25, 0.5, 1.0])),
            7 => Reducer::Variance { of: x, sample: self.0.bool() },
            8 => Reducer::Covariance { x, y, sample: self.0.bool() },
            9 => Reducer::Correlation { x, y },
            10 => Reducer::Sum(x),
            _ => {
                let kind = self.pick(&[Kind::Int, Kind::Decimal(2), Kind::Decimal(3)]);
                Reducer::Sum(self.scalar(kind, depth))
            }
        };
        Measure { reducer, filter: if self.0.u8(..4) == 0 { self.filter(depth.min(1)) } else { Filter::ALL } }
    }

    fn grouping(&mut self, depth: u32) -> Grouping {
        let keys = self.several(0..4, |maker| maker.any(depth.min(2)));
        let mut measures = vec![Measure::from(Reducer::Rows)];
        measures.extend(self.several(0..4, |maker| maker.measure(depth.min(2))));
        if let Some(Measure { reducer: Reducer::Sum(of), filter }) = measures.last().cloned() {
            measures.push(Measure { reducer: Reducer::Count(of), filter });
        }
        let is_exact = |at: usize| {
            let reducer = at.checked_sub(keys.len()).map(|at| &measures[at].reducer);
            !matches!(
                reducer,
                Some(Reducer::Variance { .. } | Reducer::Covariance { .. } | Reducer::Correlation { .. })
            )
        };
        let exact: Vec<Scalar> =
            (0..keys.len() + measures.len()).filter(|&at| is_exact(at)).map(Scalar::Column).collect();
        let several_rows = Scalar::compare(Relation::Greater, Scalar::Column(keys.len()), Scalar::constant(1));
        let having = if self.0.u8(..4) == 0 { Filter::holds(several_rows) } else { Filter::ALL };
        Grouping { having, order: self.order(&exact), limit: self.limit(), keys, measures }
    }
}
