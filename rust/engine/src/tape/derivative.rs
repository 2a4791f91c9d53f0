//! Forward differentiation of a graph, into the same graph.

use std::collections::HashMap;
use std::f64::consts::{FRAC_PI_2, TAU};

use super::graph::Expr;
use super::{Graph, Id, Op, Special};

impl Graph {
    /// The derivatives of `targets`, given the derivative of each leaf in `seeds`; others have none.
    pub fn derivatives(&mut self, targets: &[Id], seeds: &[(Id, Id)]) -> Vec<Id> {
        let zero = self.constant(0.0);
        let mut known: HashMap<Id, Id> = seeds.iter().copied().collect();
        let earliest = seeds.iter().map(|&(leaf, _)| self.latest(leaf)).min().flatten();
        for id in self.needed(targets, |id| self.latest(id) >= earliest) {
            if let Expr::Apply(op, args) = self.expr(id) {
                let tangents = args.map(|arg| *known.get(&arg).unwrap_or(&zero));
                if tangents.iter().any(|&tangent| !self.is_zero(tangent)) {
                    let tangent = self.chain_rule(id, op, args, tangents);
                    known.insert(id, tangent);
                }
            }
        }
        targets.iter().map(|id| *known.get(id).unwrap_or(&zero)).collect()
    }

    fn reciprocal(&mut self, id: Id) -> Id {
        let one = self.constant(1.0);
        self.div(one, id)
    }

    fn chain_rule(&mut self, id: Id, op: Op, [a, b, _]: [Id; 3], [da, db, dc]: [Id; 3]) -> Id {
        let zero = self.constant(0.0);
        // Slopes use reciprocals, which every parameter's derivative then shares.
        let slope = match op {
            Op::Add | Op::Sub => return self.apply(op, &[da, db]),
            Op::Mul if a == b => self.scale(2.0, a),
            Op::Mul => {
                let (left, right) = (self.mul(da, b), self.mul(a, db));
                return self.add(left, right);
            }
            Op::Div => {
                let moved = self.mul(id, db);
                let (numerator, reciprocal) = (self.apply(Op::Sub, &[da, moved]), self.reciprocal(b));
                return self.mul(numerator, reciprocal);
            }
            Op::Max => {
                let second = self.apply(Op::Less, &[a, b]);
                return self.apply(Op::Select, &[second, db, da]);
            }
            Op::Select => return self.apply(Op::Select, &[a, db, dc]),
            Op::Less | Op::Floor => zero,
            Op::Abs => {
                let (above, below) = (self.apply(Op::Less, &[zero, a]), self.apply(Op::Less, &[a, zero]));
                self.apply(Op::Sub, &[above, below])
            }
            Op::Sqrt => {
                let reciprocal = self.reciprocal(id);
                self.scale(0.5, reciprocal)
            }
            Op::Exp => id,
            Op::Log => self.reciprocal(a),
            Op::Special(Special::LogGamma) => self.apply(Op::Special(Special::Digamma), &[a]),
            Op::Special(Special::NormalCdf) => {
                let square = self.mul(a, a);
                let exponent = self.scale(-0.5, square);
                let bell = self.apply(Op::Exp, &[exponent]);
                self.scale(TAU.sqrt().recip(), bell)
            }
            Op::Special(Special::Sin) => {
                let shifted = self.shift(FRAC_PI_2, a);
                self.apply(op, &[shifted])
            }
            Op::Special(Special::Atan) => {
                let square = self.mul(a, a);
                let denominator = self.shift(1.0, square);
                self.reciprocal(denominator)
            }
            // No filter's graph holds these; a NaN would be reported rather than trusted.
            Op::Special(Special::Digamma) | Op::Lookup(_) | Op::Pow | Op::MulAdd | Op::Copy => {
                self.constant(f64::NAN)
            }
        };
        self.mul(slope, da)
    }
}
