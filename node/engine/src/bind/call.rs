//! Calling the functions that a front end defines.

use std::sync::Arc;

use rayon::prelude::*;
use volans_columns::{Array, Chunk, Coded, Codes, Column, Domain, Vector, unify, with_codes, with_width};
use volans_shared::plan::Scalar;
use volans_shared::{Error, Result};

use super::guard::place;
use super::{Binder, Bound};
use crate::BatchFunction;
use crate::run::{Choice, Node, Predicate};

/// A function is given at most this many distinct values at a time.
const BATCH: usize = 1 << 15;
/// Evaluating a domain of up to this size whole costs less than finding which of its values are needed.
const SMALL_DOMAIN: u64 = 1024;

impl<'a> Binder<'a> {
    pub(super) fn call_function(&self, function: &[u8], args: &'a [Scalar]) -> Result<Bound> {
        let function = self.inputs.function(function)?;
        let args = args.iter().map(|arg| self.scalar(arg)).collect::<Result<Vec<_>>>()?;
        match &args[..] {
            [arg] if arg.node.is_single() && arg.domain.max_code() <= SMALL_DOMAIN.max(4 * self.rows() as u64) => {
                self.call_on_distinct(&*function, arg)
            }
            _ => self.evaluate(|rows| {
                let read = |arg: &Bound| {
                    Ok(Array { domain: arg.domain.clone(), vector: arg.node.read(rows, self.budget)?.into_owned() })
                };
                call(&*function, &Chunk { rows: rows.len(), columns: args.iter().map(read).collect::<Result<_>>()? })
            }),
        }
    }

    fn call_on_distinct(&self, function: &dyn BatchFunction, arg: &Bound) -> Result<Bound> {
        let max_code = arg.domain.max_code();
        // A value on which the function fails may be one that no row needs.
        let whole =
            (max_code <= SMALL_DOMAIN).then(|| self.tabulate(function, &arg.domain, (0..=max_code as u32).collect()));
        let Coded { domain, codes } = match whole {
            Some(Ok(table)) => table,
            _ => self.tabulate(function, &arg.domain, self.needed_codes(arg)?)?,
        };
        let of_null = codes.get(0);
        let table = Column::of_values(Coded { domain: domain.clone(), codes: codes.slice(1..codes.len()) });
        let node = arg.clone().look_up(table).node;
        if of_null == 0 {
            return Ok(Bound { node, domain });
        }
        let branches = vec![(Some(Predicate::has_value(arg.node.clone())), node), (None, Node::Constant(of_null))];
        Ok(Bound { node: Node::Choice(Arc::new(Choice { branches, max_code: domain.max_code() })), domain })
    }

    /// The function's value for each code of the domain, from null. Only `codes` are evaluated.
    fn tabulate(&self, function: &dyn BatchFunction, domain: &Domain, codes: Vec<u32>) -> Result<Coded<'static>> {
        let evaluate = |codes: &[u32]| {
            self.budget.check()?;
            let arg = Array { domain: domain.clone(), vector: Vector::single(codes.to_vec()) };
            call(function, &Chunk { rows: codes.len(), columns: vec![arg] })
        };
        let batches = codes.par_chunks(BATCH).map(evaluate).collect::<Result<Vec<_>>>()?;
        let (results, recoded) = unify(&batches);
        let table = with_width!(results.max_code(), |C| {
            let mut table: Vec<C> = vec![0; domain.max_code() as usize + 1];
            for (codes, results) in codes.chunks(BATCH).zip(&recoded) {
                with_codes!(results, |results| place(&mut table, codes, results));
            }
            Codes::from(table)
        });
        Ok(Coded { domain: results, codes: table })
    }
}

fn call(function: &dyn BatchFunction, args: &Chunk) -> Result<Coded<'static>> {
    match function.call(args)? {
        Array { domain, vector: Vector { offsets: None, codes } } if codes.len() == args.rows => {
            Ok(Coded { domain, codes })
        }
        _ => Err(Error::internal("a function did not give one value for each row")),
    }
}
