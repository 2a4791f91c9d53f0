//! Algebra applied as a graph is built.
//!
//! The rules hold for finite values in each function's domain and may move the last bit. They
//! matter most in the filter, where they take roots and divisions out of the day-to-day chain.

use super::graph::Expr;
use super::{Graph, Id, Op};

/// Added to the base of a power so that `0^p` and its derivatives are finite.
const TINY: f64 = 1e-300;

impl Graph {
    pub fn add(&mut self, a: Id, b: Id) -> Id {
        self.apply(Op::Add, &[a, b])
    }

    pub fn mul(&mut self, a: Id, b: Id) -> Id {
        self.apply(Op::Mul, &[a, b])
    }

    pub fn div(&mut self, a: Id, b: Id) -> Id {
        self.apply(Op::Div, &[a, b])
    }

    pub fn scale(&mut self, factor: f64, a: Id) -> Id {
        let factor = self.constant(factor);
        self.mul(factor, a)
    }

    pub fn shift(&mut self, offset: f64, a: Id) -> Id {
        let offset = self.constant(offset);
        self.add(offset, a)
    }

    pub fn apply(&mut self, op: Op, args: &[Id]) -> Id {
        if !matches!(op, Op::Lookup(_)) && args.iter().all(|&arg| self.value(arg).is_some()) {
            let values = std::array::from_fn(|i| args.get(i).and_then(|&arg| self.value(arg)).unwrap_or(0.0));
            return self.constant(op.apply::<false>(values, &[]));
        }
        let rewritten = match (op, args) {
            (Op::Add | Op::Mul, &[a, b]) => {
                // The earlier-known operand goes first, so that a b and b a are one node.
                let (a, b) = if (self.latest(a), a) <= (self.latest(b), b) { (a, b) } else { (b, a) };
                let rewritten = if op == Op::Add { self.sum(a, b) } else { self.product(a, b) };
                Some(rewritten.unwrap_or_else(|| self.raw(op, &[a, b])))
            }
            (Op::Sub, &[a, b]) => self.difference(a, b),
            (Op::Div, &[a, b]) => self.quotient(a, b),
            (Op::Pow, &[a, b]) => Some(self.power(a, b)),
            (Op::Sqrt, &[a]) => self.square_of_exp(a).map(|(root, _)| root),
            (Op::Log, &[a]) => self.exact_log(a),
            (Op::Select, &[_, a, b]) if a == b => Some(a),
            (Op::Select, &[test, a, b]) => self.value(test).map(|test| if test != 0.0 { a } else { b }),
            _ => None,
        };
        rewritten.unwrap_or_else(|| self.raw(op, args))
    }

    fn split(&self, id: Id, wanted: Op) -> Option<(Id, Id)> {
        match self.expr(id) {
            Expr::Apply(op, [a, b, _]) if op == wanted => Some((a, b)),
            _ => None,
        }
    }

    /// `a op (u op x)` becomes `(a op u) op x` where only x varies, so that `a op u` is hoisted.
    fn regroup(&mut self, op: Op, a: Id, b: Id) -> Option<Id> {
        let (u, x) = self.split(b, op)?;
        (self.is_uniform(a) && self.is_uniform(u) && !self.is_uniform(x)).then(|| {
            let hoisted = self.apply(op, &[a, u]);
            self.apply(op, &[hoisted, x])
        })
    }

    fn sum(&mut self, a: Id, b: Id) -> Option<Id> {
        if self.is_zero(a) {
            return Some(b);
        }
        self.regroup(Op::Add, a, b)
    }

    fn difference(&mut self, a: Id, b: Id) -> Option<Id> {
        if a == b {
            return Some(self.constant(0.0));
        }
        // As a sum it can fuse into a multiply-add.
        let scaled = self.split(b, Op::Mul).is_some_and(|(factor, _)| self.is_uniform(factor));
        let negation_is_hoisted = if self.is_uniform(b) { !self.is_uniform(a) } else { scaled };
        (self.is_zero(a) || self.is_zero(b) || negation_is_hoisted).then(|| {
            let negated = self.scale(-1.0, b);
            self.add(a, negated)
        })
    }

    fn product(&mut self, a: Id, b: Id) -> Option<Id> {
        match self.value(a) {
            Some(0.0) => return Some(a),
            Some(1.0) => return Some(b),
            _ => {}
        }
        for (factor, other) in [(a, b), (b, a)] {
            if let Some((numerator, denominator)) = self.split(other, Op::Div)
                && denominator == factor
            {
                return Some(numerator);
            }
        }
        self.regroup(Op::Mul, a, b)
    }

    fn quotient(&mut self, a: Id, b: Id) -> Option<Id> {
        if self.is_zero(a) || self.value(b) == Some(1.0) {
            return Some(a);
        }
        (self.is_uniform(b) && !self.is_uniform(a)).then(|| {
            let one = self.constant(1.0);
            let reciprocal = self.div(one, b);
            self.mul(reciprocal, a)
        })
    }

    fn power(&mut self, base: Id, exponent: Id) -> Id {
        match self.value(exponent) {
            Some(0.0) => self.constant(1.0),
            Some(0.5) => self.apply(Op::Sqrt, &[base]),
            Some(n) if n.fract() == 0.0 && n.abs() <= 1024.0 => {
                let mut result = self.constant(1.0);
                let (one, mut square) = (result, base);
                for bit in 0..=(n.abs() as u32).ilog2() {
                    if bit > 0 {
                        square = self.mul(square, square);
                    }
                    if (n.abs() as u32) >> bit & 1 == 1 {
                        result = self.mul(result, square);
                    }
                }
                if n < 0.0 { self.div(one, result) } else { result }
            }
            _ => {
                let log = self.exact_log(base).unwrap_or_else(|| {
                    let lifted = self.constant(TINY);
                    let lifted = self.raw(Op::Add, &[lifted, base]);
                    self.apply(Op::Log, &[lifted])
                });
                let scaled = self.mul(exponent, log);
                self.apply(Op::Exp, &[scaled])
            }
        }
    }

    /// For `exp(x) exp(x)`, the root `exp(x)` and x.
    fn square_of_exp(&self, id: Id) -> Option<(Id, Id)> {
        let (root, _) = self.split(id, Op::Mul).filter(|(a, b)| a == b)?;
        self.split(root, Op::Exp).map(|(x, _)| (root, x))
    }

    fn exact_log(&mut self, id: Id) -> Option<Id> {
        match self.square_of_exp(id) {
            Some((_, x)) => Some(self.scale(2.0, x)),
            None => self.split(id, Op::Exp).map(|(x, _)| x),
        }
    }
}
