//! Random plans that use every operator.

use std::ops::Bound;

use fastrand::Rng;
use volans_shared::plan::function::{Compare, List, Logic, Math, Relation, Text, Time, TimeUnit, Zone};
use volans_shared::plan::*;
use volans_shared::{Collation, Kind, Value};

use crate::data::{self, LINKS, SCALARS};

struct Maker<'a> {
    rng: &'a mut Rng,
    is_documents: bool,
    /// How many stages of pairs there are to look up.
    pairs: usize,
    /// Repeated links are quadratic for the plain evaluator, so large shards go without.
    allows_closures: bool,
}

/// An expression, and a field whose values are like its own.
type Typed = (Expr, &'static str);

pub(crate) fn random(rng: &mut Rng, is_documents: bool, depth: u32) -> Plan {
    let mut maker = Maker { rng, is_documents, pairs: 0, allows_closures: depth > 1 };
    let mut stages = Vec::new();
    if !is_documents && depth > 1 && maker.rng.bool() {
        let (key, value) = [(Expr::Id, key()), (key(), Expr::Id), (Expr::Id, Expr::field("tags", Kind::Text))]
            [maker.rng.usize(..3)]
        .clone();
        stages.push(maker.stage(Output::Pairs { key, value }, 1));
        maker.pairs = 1;
    }
    let output = if maker.rng.u8(..3) == 0 {
        Output::Select(maker.select(depth))
    } else {
        Output::Aggregate(maker.aggregate(depth))
    };
    stages.push(maker.stage(output, depth));
    Plan { application: "app".into(), stages }
}

fn key() -> Expr {
    Expr::field("key", Kind::Text)
}

/// IDs group in byte order, but the plain evaluator cannot tell them from text. Any formula makes them text.
fn in_text_order(expr: Expr) -> Expr {
    if format!("{expr:?}").contains("Lookup") { expr.each(Formula::Arg(0)) } else { expr }
}

impl Maker<'_> {
    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.rng.usize(..options.len())].clone()
    }

    fn several<T>(&mut self, counts: std::ops::Range<usize>, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.rng.usize(counts)).map(|_| make(self)).collect()
    }

    fn collation(&mut self) -> Collation {
        self.pick(&[Collation::Bytes, Collation::Folded])
    }

    fn stage(&mut self, output: Output, depth: u32) -> Stage {
        let filter = if self.rng.u8(..4) == 0 { Filter::ALL } else { self.filter("A", depth) };
        Stage::new(Scan::Table { name: "A".into(), shards: Shards::All }, filter, output)
    }

    fn link(&mut self, table: &str) -> (Link, &'static str) {
        let (_, field, far, _) = self.pick(&LINKS.into_iter().filter(|link| link.0 == table).collect::<Vec<_>>());
        let mut link = Link::new(field, far);
        match self.rng.u8(..4) {
            0 if field == "owner" => link.fields.push("readers".into()),
            0 | 1 if far == table && self.allows_closures => link.depth = self.pick(&[2, 3, Link::ANY_DEPTH]),
            _ => {}
        }
        (link, far)
    }

    fn field(&mut self, name: &'static str) -> Typed {
        let (_, ty, _) = SCALARS.into_iter().find(|field| field.0 == name).unwrap();
        match self.is_documents {
            true => (Expr::Path(DocumentPath { keys: vec![name.into()], arrays: Arrays::Index }), name),
            false => (Expr::field(name, ty.kind()), name),
        }
    }

    fn any_field(&mut self) -> Typed {
        let (name, ..) = self.pick(&SCALARS);
        self.field(name)
    }

    fn calendar(&mut self) -> (Formula, &'static str) {
        use TimeUnit::*;
        let unit = self.pick(&[Second, Minute, Hour, Day, Week, Month, Quarter, Year]);
        let zone = self.pick(&[
            Zone::UTC,
            Zone::UTC,
            Zone::Offset(-12_600),
            Zone::Named("Africa/Monrovia".into()),
            Zone::Named("America/New_York".into()),
        ]);
        if self.rng.bool() {
            (Formula::unary(Time::Truncate(unit, zone)), "time")
        } else {
            (Formula::unary(Time::Part(unit)), "small")
        }
    }

    fn arithmetic(&mut self, depth: u32) -> Formula {
        if depth == 0 || self.rng.u8(..4) == 0 {
            return self.pick(&[
                Formula::Arg(0),
                Formula::Arg(1),
                Formula::Const(3.into()),
                Formula::Const(0.5.into()),
            ]);
        }
        let function = self.pick(&[Math::Add, Math::Subtract, Math::Multiply, Math::Divide]);
        Formula::call(function, self.several(2..3, |maker| maker.arithmetic(depth - 1)))
    }

    fn expr(&mut self, table: &'static str, depth: u32) -> Typed {
        if depth == 0 {
            return self.any_field();
        }
        let inner = |maker: &mut Self| maker.expr(table, depth - 1);
        match self.rng.u8(..22) {
            0..=3 if !self.is_documents => {
                let (link, far) = self.link(table);
                let (then, like) = self.expr(far, depth - 1);
                (then.behind(link), like)
            }
            0 | 1 => (inner(self).0.items(), self.pick(&["tags", "numbers"])),
            2 => (Expr::Present(DocumentPath { keys: vec!["text".into()], arrays: Arrays::Index }), "flag"),
            4 => {
                let (then, like) = inner(self);
                (then.when(self.filter(table, depth - 1)), like)
            }
            5 => (Expr::Union(self.several(0..3, |maker| inner(maker).0)), "key"),
            6 => (inner(self).0.count(), "small"),
            7 => (Expr::Terms(Box::new(inner(self).0)), "text"),
            8 | 9 => {
                let (formula, like) = self.calendar();
                (self.field("time").0.each(formula), like)
            }
            10 => (inner(self).0.each(Formula::unary(Text::Upper)), "text"),
            11 => {
                let function = self.pick(&[
                    Formula::call(Math::Add, [Formula::Arg(0), Formula::Arg(1)]),
                    Formula::call(List::Of, [Formula::Arg(1), Formula::Arg(0)]),
                ]);
                (Expr::Call { args: self.several(1..3, |maker| inner(maker).0), formula: function }, "small")
            }
            19 | 20 => {
                let number = |maker: &mut Self| {
                    let name = maker.pick(&["small", "wide", "float", "numbers"]);
                    maker.field(name).0
                };
                let relation = self.pick(&[Relation::Less, Relation::Equal, Relation::GreaterOrEqual]);
                let formula = match self.rng.bool() {
                    true => self.arithmetic(2),
                    false => Formula::call(Compare::new(relation), [self.arithmetic(1), self.arithmetic(1)]),
                };
                (Expr::Call { args: self.several(2..3, number), formula }, "small")
            }
            12 => {
                let formula = Formula::call(Logic::Coalesce, [Formula::Arg(0), Formula::Const(3.into())]);
                (Expr::Call { args: vec![inner(self).0], formula }, "small")
            }
            13 => (inner(self).0.list(), "key"),
            14 => (Expr::Passes(Box::new(self.filter(table, depth - 1))), "flag"),
            15 => (
                self.pick(&[Expr::Shard, Expr::Const(1.5.into()), Expr::Const(Value::Null), Expr::Const(3.into())]),
                "float",
            ),
            16 | 17 if self.pairs > 0 => {
                let key = Box::new(self.pick(&[key(), Expr::Id]));
                (
                    if self.rng.bool() {
                        Expr::Lookup { stage: 0, key }
                    } else {
                        Expr::Reach { stage: 0, key, depth: self.rng.u32(..4) }
                    },
                    "key",
                )
            }
            18 if !self.is_documents => (Expr::field("small", self.pick(&[Kind::Float, Kind::Text])), "float"),
            _ => self.any_field(),
        }
    }

    fn pattern(&mut self) -> Pattern {
        let text = |text: &str| Piece::Text(text.into());
        Pattern(self.several(1..3, |maker| {
            maker.pick(&[text("a"), text("Ab"), text("b"), text("é"), Piece::One, Piece::Many, Piece::Many])
        }))
    }

    fn test(&mut self, like: &str, depth: u32) -> Test {
        let value = |maker: &mut Self| {
            let like = if maker.rng.u8(..8) == 0 { maker.pick(&SCALARS).0 } else { like };
            data::value(maker.rng, like)
        };
        let bound = |maker: &mut Self| {
            let value = value(maker);
            maker.pick(&[Bound::Included(value.clone()), Bound::Excluded(value), Bound::Unbounded])
        };
        match self.rng.u8(..14) {
            0 => Test::Exists,
            1..=3 => Test::In { values: self.several(0..8, value), collation: self.collation() },
            4 | 5 if matches!(like, "text" | "tags" | "key") => {
                Test::Like { pattern: self.pattern(), collation: self.collation() }
            }
            6 | 7 if matches!(like, "text" | "tags") => Test::Phrase(self.several(1..3, Self::pattern)),
            8 if depth > 0 => !self.test(like, depth - 1),
            9 if depth > 0 => {
                let tests = self.several(0..3, |maker| maker.test(like, depth - 1));
                if self.rng.bool() { Test::And(tests) } else { Test::Or(tests) }
            }
            10 => self.pick(&[Test::Holds(Formula::Arg(0)), Test::Kind(Kind::Int), Test::Kind(Kind::Text)]),
            _ => Test::Range { low: bound(self), high: bound(self), collation: self.collation() },
        }
    }

    fn filter(&mut self, table: &'static str, depth: u32) -> Filter {
        match self.rng.u8(..9) {
            0 | 1 if depth > 0 => Filter::And(self.several(0..4, |maker| maker.filter(table, depth - 1))),
            2 if depth > 0 => Filter::Or(self.several(0..4, |maker| maker.filter(table, depth - 1))),
            3 | 4 if depth > 0 => !self.filter(table, depth - 1),
            5 if depth > 0 && !self.is_documents => {
                let (link, far) = self.link(table);
                self.filter(far, depth - 1).behind(link)
            }
            _ => {
                let (of, like) = if self.rng.u8(..9) == 0 { (Expr::Id, "key") } else { self.expr(table, depth) };
                Filter::any(of, self.test(like, 2))
            }
        }
    }

    fn metric(&mut self, depth: u32) -> Metric {
        let (of, _) = self.expr("A", depth - 1);
        let name = self.pick(&["small", "wide", "numbers", "float"]);
        let mut number = self.field(name).0;
        if self.is_documents {
            number = self
                .pick(&[number.items(), Expr::Path(DocumentPath { keys: vec!["key".into()], arrays: Arrays::Index })]);
        } else if self.rng.u8(..3) == 0 {
            number = number.behind(self.link("A").0);
        }
        match self.rng.u8(..12) {
            0 => Metric::Count(of),
            1 => Metric::Sum(number),
            2 => Metric::Total(number),
            3 => Metric::Average(number),
            4 => Metric::Average(self.field("time").0),
            5 => Metric::Min(of, self.collation()),
            6 => Metric::Max(of, self.collation()),
            7 => Metric::Distinct(of),
            8 => Metric::Percentile(number, self.pick(&[0.0, 0.25, 0.5, 1.0])),
            9 => Metric::Histogram(in_text_order(of)),
            10 => Metric::Formula(Formula::call(Math::Add, [Formula::Arg(0), Formula::Const(1.into())])),
            _ => Metric::Rows,
        }
    }

    fn aggregate(&mut self, depth: u32) -> Aggregate {
        let subtotals = self.rng.bool();
        let count = self.rng.usize(..=depth.max(2) as usize);
        let level = |maker: &mut Self, at: usize| Level {
            keep: if maker.rng.u8(..5) == 0 { maker.test("small", 1) } else { Test::Exists },
            keep_null: maker.rng.u8(..4) > 0,
            fill: if maker.rng.u8(..8) == 0 { vec![0.into(), 1.into()] } else { Vec::new() },
            rank: (maker.rng.bool() && (subtotals || at + 1 == count)).then(|| Rank {
                by: Formula::Arg(0),
                descending: maker.rng.bool(),
                collation: maker.collation(),
            }),
            descending: maker.rng.u8(..4) == 0,
            limit: maker.rng.bool().then(|| maker.rng.u64(..4)),
        };
        let levels = (0..count).map(|at| level(self, at)).collect();
        let branch = |maker: &mut Self, filter: Filter| {
            let (mut via, mut table) = (Vec::new(), "A");
            while !maker.is_documents && via.len() < depth.min(2) as usize && maker.rng.u8(..5) == 0 {
                let (link, far) = maker.link(table);
                via.push(Hop { link, filter: if maker.rng.bool() { Filter::ALL } else { maker.filter(far, 0) } });
                table = far;
            }
            Branch { filter, via, keys: (0..count).map(|_| in_text_order(maker.expr(table, depth.min(2)).0)).collect() }
        };
        let filters =
            if self.rng.u8(..6) == 0 { self.several(2..3, |maker| maker.filter("A", 1)) } else { vec![Filter::ALL] };
        let branches = filters.into_iter().map(|filter| branch(self, filter)).collect();
        Aggregate { branches, levels, metrics: self.several(1..4, |maker| maker.metric(depth)), subtotals }
    }

    fn cell(&mut self, table: &'static str, depth: u32) -> Cell {
        match self.rng.u8(..6) {
            0 if depth > 0 && !self.is_documents => {
                let (link, far) = self.link(table);
                let cells = self.several(1..3, |maker| maker.cell(far, depth - 1));
                Cell::Linked {
                    link,
                    filter: self.filter(far, 1),
                    limit: self.rng.bool().then(|| self.rng.u64(..3)),
                    cells,
                }
            }
            1 => Cell::First(Expr::Id),
            2 | 3 => Cell::First(self.expr(table, depth).0),
            _ => Cell::All(self.expr(table, depth).0),
        }
    }

    fn select(&mut self, depth: u32) -> Select {
        let key = |maker: &mut Self| SortKey {
            by: if maker.rng.u8(..3) == 0 { Expr::Id } else { maker.expr("A", depth - 1).0 },
            descending: maker.rng.bool(),
            nulls_last: maker.rng.bool(),
            collation: maker.collation(),
        };
        Select {
            cells: self.several(1..4, |maker| maker.cell("A", depth.min(2))),
            order: self.several(0..3, key),
            skip: self.rng.u64(..3),
            limit: (depth == 1 || self.rng.bool()).then(|| self.rng.u64(..6)),
        }
    }
}
