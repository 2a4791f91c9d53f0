//! An expression graph in which equal expressions are one node.

use std::collections::HashMap;

use super::{Id, Memory, Node, Op, Source, State, Tape};
use crate::Result;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Expr {
    /// The bits of the number.
    Constant(u64),
    Leaf(Source, u32),
    /// Arguments beyond the arity repeat the first.
    Apply(Op, [Id; 3]),
}

#[derive(Default)]
pub struct Graph {
    exprs: Vec<Expr>,
    latest: Vec<Option<Source>>,
    ids: HashMap<Expr, Id>,
}

impl Graph {
    /// Validates and simplifies a tape. The returned tape has no nodes: its ids are the graph's.
    pub fn import(tape: &Tape) -> Result<(Self, Tape)> {
        tape.validate()?;
        let mut graph = Self::default();
        let mut ids: Vec<Id> = Vec::with_capacity(tape.nodes.len());
        for node in &tape.nodes {
            ids.push(match node {
                Node::Constant(value) => graph.constant(*value),
                Node::Leaf(source, index) => graph.leaf(*source, *index as usize),
                Node::Apply(op, args) => {
                    let args: Vec<Id> = args.iter().map(|&arg| ids[arg as usize]).collect();
                    graph.apply(*op, &args)
                }
            });
        }
        let carried =
            tape.states.iter().map(|state| state.next).chain(tape.memories.iter().map(|memory| memory.input));
        let daily = Vec::from_iter(carried.chain(tape.outputs.iter().copied()).map(|id| ids[id as usize]));
        let collected = graph.collect_terms(&daily);
        let one = |id: Id| *collected.get(&ids[id as usize]).unwrap_or(&ids[id as usize]);
        let all = |list: &[Id]| list.iter().map(|&id| one(id)).collect();
        let state = |s: &State| State { start: one(s.start), next: one(s.next) };
        let memory =
            |m: &Memory| Memory { input: one(m.input), start: one(m.start), weights: all(&m.weights) };
        let roots = Tape {
            nodes: Vec::new(),
            states: tape.states.iter().map(state).collect(),
            memories: tape.memories.iter().map(memory).collect(),
            averages: all(&tape.averages),
            outputs: all(&tape.outputs),
            constraints: all(&tape.constraints),
            ..*tape
        };
        Ok((graph, roots))
    }

    pub fn len(&self) -> usize {
        self.exprs.len()
    }

    pub fn expr(&self, id: Id) -> Expr {
        self.exprs[id as usize]
    }

    pub fn args(&self, id: Id) -> &[Id] {
        match &self.exprs[id as usize] {
            Expr::Apply(op, args) => &args[..op.arity()],
            _ => &[],
        }
    }

    /// The latest source that a node depends on; none for a constant.
    pub fn latest(&self, id: Id) -> Option<Source> {
        self.latest[id as usize]
    }

    /// Whether a node is the same on every day and path.
    pub fn is_uniform(&self, id: Id) -> bool {
        self.latest(id) < Some(Source::Input)
    }

    pub fn value(&self, id: Id) -> Option<f64> {
        match self.expr(id) {
            Expr::Constant(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn is_zero(&self, id: Id) -> bool {
        self.value(id) == Some(0.0)
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.intern(Expr::Constant(value.to_bits()), None)
    }

    pub fn leaf(&mut self, source: Source, index: usize) -> Id {
        self.intern(Expr::Leaf(source, index as u32), Some(source))
    }

    pub fn leaves(&mut self, source: Source, count: usize) -> Vec<Id> {
        (0..count).map(|index| self.leaf(source, index)).collect()
    }

    /// Adds a node as it stands, without simplifying.
    pub(super) fn raw(&mut self, op: Op, args: &[Id]) -> Id {
        let padded = std::array::from_fn(|i| *args.get(i).unwrap_or(&args[0]));
        let latest = args.iter().filter_map(|&arg| self.latest(arg)).max();
        self.intern(Expr::Apply(op, padded), latest)
    }

    fn intern(&mut self, expr: Expr, latest: Option<Source>) -> Id {
        *self.ids.entry(expr).or_insert_with(|| {
            self.exprs.push(expr);
            self.latest.push(latest);
            self.exprs.len() as Id - 1
        })
    }

    /// The nodes that `roots` need, arguments first, going only through those that pass `enter`.
    pub fn needed(&self, roots: &[Id], enter: impl Fn(Id) -> bool) -> Vec<Id> {
        let mut wanted = vec![false; roots.iter().max().map_or(0, |&last| last as usize + 1)];
        let mut pending = roots.to_vec();
        let mut order = Vec::new();
        while let Some(id) = pending.pop() {
            if !std::mem::replace(&mut wanted[id as usize], true) && enter(id) {
                order.push(id);
                pending.extend(self.args(id));
            }
        }
        order.sort_unstable();
        order
    }
}
