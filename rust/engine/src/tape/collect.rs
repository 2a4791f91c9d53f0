//! Regroups sums as `u0 + u1 x1 + u2 x2 + ...` with uniform u, which is one multiply-add a term.
//!
//! Terms known earliest are added first. In the filter that leaves the least on the day-to-day chain.

use std::collections::HashMap;

use super::graph::Expr;
use super::{Graph, Id, Op};

/// Longer sums are closed and begun anew, which keeps the pass linear in the tape.
const MOST_TERMS: usize = 16;

#[derive(Clone)]
struct Sum {
    constant: Id,
    /// A uniform factor and what it multiplies.
    terms: Vec<(Id, Id)>,
}

struct Collector<'a> {
    graph: &'a mut Graph,
    uses: HashMap<Id, usize>,
    sums: HashMap<Id, Sum>,
    rebuilt: HashMap<Id, Id>,
}

impl Graph {
    /// The equivalent of each root.
    pub(super) fn collect_terms(&mut self, roots: &[Id]) -> HashMap<Id, Id> {
        let order = self.needed(roots, |id| !self.is_uniform(id));
        let mut uses = HashMap::new();
        for &id in order.iter().flat_map(|&id| self.args(id)).chain(roots) {
            *uses.entry(id).or_default() += 1;
        }
        let mut collector = Collector { graph: self, uses, sums: HashMap::new(), rebuilt: HashMap::new() };
        order.into_iter().for_each(|id| collector.visit(id));
        roots.iter().map(|&root| (root, collector.node(root))).collect()
    }
}

impl Collector<'_> {
    fn visit(&mut self, id: Id) {
        let Expr::Apply(op, args @ [a, b, _]) = self.graph.expr(id) else { return };
        let sum = match op {
            Op::Add | Op::Sub => {
                let sign = self.graph.constant(if op == Op::Add { 1.0 } else { -1.0 });
                let (mut sum, other) = (self.opened(a, MOST_TERMS), self.opened(b, MOST_TERMS));
                let other = self.scaled(sign, other);
                sum.constant = self.graph.add(sum.constant, other.constant);
                for (factor, x) in other.terms {
                    match sum.terms.iter_mut().find(|term| term.1 == x) {
                        Some(term) => term.0 = self.graph.add(term.0, factor),
                        None => sum.terms.push((factor, x)),
                    }
                }
                sum
            }
            Op::Mul if self.graph.is_uniform(a) => {
                let single = self.opened(b, 1);
                self.scaled(a, single)
            }
            _ => {
                let args = args.map(|arg| self.node(arg));
                self.rebuilt.insert(id, self.graph.apply(op, &args[..op.arity()]));
                return;
            }
        };
        self.sums.insert(id, sum);
    }

    /// A node as a sum of up to `most` terms. One with other users stays whole, unless opening it is free.
    fn opened(&mut self, id: Id, most: usize) -> Sum {
        if self.graph.is_uniform(id) {
            return Sum { constant: id, terms: Vec::new() };
        }
        match self.sums.get(&id) {
            Some(sum) if sum.terms.len() <= if self.uses[&id] == 1 { most } else { 1 } => sum.clone(),
            _ => Sum {
                constant: self.graph.constant(0.0),
                terms: vec![(self.graph.constant(1.0), self.node(id))],
            },
        }
    }

    fn scaled(&mut self, by: Id, Sum { constant, terms }: Sum) -> Sum {
        let terms = terms.into_iter().map(|(factor, x)| (self.graph.mul(by, factor), x)).collect();
        Sum { constant: self.graph.mul(by, constant), terms }
    }

    fn node(&mut self, id: Id) -> Id {
        let Some(Sum { constant, mut terms }) = self.sums.get(&id).cloned() else {
            return *self.rebuilt.get(&id).unwrap_or(&id);
        };
        let graph = &mut *self.graph;
        // A term without a product can start the chain at no cost.
        let is_product =
            |factor, x| graph.value(factor) != Some(1.0) || matches!(graph.expr(x), Expr::Apply(Op::Mul, _));
        terms.sort_by_key(|&(factor, x)| (graph.latest(x), is_product(factor, x), x));
        terms.into_iter().fold(constant, |total, (factor, x)| {
            let term = graph.mul(factor, x);
            graph.add(total, term)
        })
    }
}
