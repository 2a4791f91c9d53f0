//! Schedules a graph: uniform nodes into slots computed once, the rest onto rows of lanes.

use std::collections::HashMap;

use super::graph::Expr;
use super::machine::STRIDE;
use super::{Graph, Id, Op, Source};

/// The index of a block of lanes in a machine.
pub type Row = usize;
/// The index of a uniform value in a machine.
pub type Slot = usize;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Operand {
    Slot(Slot),
    Row(Row),
}

/// An operation on whole rows. The target is none of the arguments.
#[derive(Debug, Clone, Copy)]
pub struct Instruction {
    pub op: Op,
    pub target: Row,
    pub args: [Operand; 3],
}

impl Instruction {
    pub fn with_rows(mut self, rename: impl Fn(Row) -> Row) -> Self {
        self.target = rename(self.target);
        for arg in &mut self.args {
            if let Operand::Row(row) = arg {
                *row = rename(*row);
            }
        }
        self
    }
}

/// An operation on single numbers, addressed by offset.
#[derive(Debug, Clone, Copy)]
pub struct ScalarInstruction {
    pub op: Op,
    pub target: u32,
    pub args: [u32; 3],
}

/// What a machine needs before it can run any instruction list from the same compiler.
#[derive(Debug, Clone, Default)]
pub struct Code {
    /// Parameters first, then constants and room for the uniform results.
    pub(super) slots: Vec<f64>,
    pub(super) uniform: Vec<ScalarInstruction>,
    /// Rows that hold a slot in every lane, for sequential code.
    pub(super) broadcasts: Vec<(Slot, Row)>,
    pub(super) rows: usize,
    pub(super) parameters: usize,
    pub(super) tables: usize,
}

struct Step {
    id: Id,
    op: Op,
    args: [Id; 3],
}

pub struct Compiler<'a> {
    graph: &'a Graph,
    code: Code,
    slots: HashMap<Id, Slot>,
    rows: HashMap<Id, Row>,
    spare_rows: Vec<Row>,
}

impl<'a> Compiler<'a> {
    /// A machine takes `parameters` values followed by `averages` more.
    pub fn new(graph: &'a Graph, parameters: usize, averages: usize, tables: usize) -> Self {
        let code = Code { slots: vec![0.0; parameters + averages], parameters, tables, ..Code::default() };
        Self { graph, code, slots: HashMap::new(), rows: HashMap::new(), spare_rows: Vec::new() }
    }

    pub fn finish(self) -> Code {
        self.code
    }

    fn new_row(&mut self) -> Row {
        self.code.rows += 1;
        self.code.rows - 1
    }

    /// Rows for leaves that the caller will fill.
    pub fn supplied(&mut self, leaves: &[Id]) -> Vec<Row> {
        let rows: Vec<Row> = leaves.iter().map(|_| self.new_row()).collect();
        self.rows.extend(leaves.iter().copied().zip(rows.iter().copied()));
        rows
    }

    /// Slots for uniform nodes.
    pub fn uniform(&mut self, roots: &[Id]) -> Vec<Slot> {
        for id in self.graph.needed(roots, |id| !self.slots.contains_key(&id)) {
            let slot = match self.graph.expr(id) {
                Expr::Leaf(Source::Average, index) => self.code.parameters + index as usize,
                Expr::Leaf(_, index) => index as usize,
                expr => {
                    let slot = self.code.slots.len();
                    self.code.slots.push(self.graph.value(id).unwrap_or(0.0));
                    if let Expr::Apply(op, args) = expr {
                        let args = args.map(|arg| self.slots[&arg] as u32);
                        self.code.uniform.push(ScalarInstruction { op, target: slot as u32, args });
                    }
                    slot
                }
            };
            self.slots.insert(id, slot);
        }
        roots.iter().map(|id| self.slots[id]).collect()
    }

    /// The operations left to do for `roots`, with each product used once fused into its sum.
    fn steps(&mut self, roots: &[Id]) -> Vec<Step> {
        let graph = self.graph;
        let pending = graph.needed(roots, |id| !graph.is_uniform(id) && !self.rows.contains_key(&id));
        let read = pending.iter().flat_map(|&id| graph.args(id)).chain(roots).copied();
        let mut uses: HashMap<Id, usize> = HashMap::new();
        read.clone().for_each(|id| *uses.entry(id).or_default() += 1);
        self.uniform(&read.filter(|&id| graph.is_uniform(id)).collect::<Vec<_>>());

        let product = |id: Id| match graph.expr(id) {
            Expr::Apply(Op::Mul, args) if uses[&id] == 1 && pending.binary_search(&id).is_ok() => Some(args),
            _ => None,
        };
        let (mut steps, mut fused) = (Vec::new(), Vec::new());
        for &id in &pending {
            let Expr::Apply(op, args @ [a, b, _]) = graph.expr(id) else { continue };
            let fusion =
                [(b, a), (a, b)].into_iter().find_map(|(term, other)| Some((term, product(term)?, other)));
            steps.push(match fusion.filter(|_| op == Op::Add) {
                Some((term, [x, y, _], other)) => {
                    fused.push(term);
                    Step { id, op: Op::MulAdd, args: [x, y, other] }
                }
                None => Step { id, op, args },
            });
        }
        fused.sort_unstable();
        steps.retain(|step| fused.binary_search(&step.id).is_err());
        steps
    }

    /// Instructions that leave each root in a row of its own, which later code may read.
    pub fn vector(&mut self, roots: &[Id]) -> (Vec<Instruction>, Vec<Row>) {
        let steps = self.steps(roots);
        let results: Vec<Row> = roots.iter().map(|_| self.new_row()).collect();
        let mut last_use = HashMap::new();
        for (position, step) in steps.iter().enumerate() {
            last_use.extend(step.args.map(|arg| (arg, position)));
        }
        let mut temporaries: HashMap<Id, Row> = HashMap::new();
        let mut list = Vec::new();
        for (position, step) in steps.iter().enumerate() {
            let args = step
                .args
                .map(|arg| temporaries.get(&arg).map_or_else(|| self.operand(arg), |&row| Operand::Row(row)));
            let target = if let Some(index) = roots.iter().position(|&root| root == step.id) {
                self.rows.insert(step.id, results[index]);
                results[index]
            } else {
                let row = self.spare_rows.pop().unwrap_or_else(|| self.new_row());
                temporaries.insert(step.id, row);
                row
            };
            list.push(Instruction { op: step.op, target, args });
            let dead = step.args.iter().filter(|arg| last_use[arg] == position);
            self.spare_rows.extend(dead.filter_map(|arg| temporaries.remove(arg)));
        }
        for (&root, &target) in roots.iter().zip(&results) {
            if self.operand(root) != Operand::Row(target) {
                list.push(Instruction { op: Op::Copy, target, args: [self.operand(root); 3] });
            }
        }
        (list, results)
    }

    fn operand(&self, id: Id) -> Operand {
        self.rows.get(&id).map_or_else(|| Operand::Slot(self.slots[&id]), |&row| Operand::Row(row))
    }

    /// The nodes under `roots` that are known before `source` and not yet in a row.
    pub fn frontier(&self, roots: &[Id], source: Source) -> Vec<Id> {
        let graph = self.graph;
        let late = |id: Id| graph.latest(id) >= Some(source);
        let inner = graph.needed(roots, late);
        let mut frontier: Vec<Id> =
            inner.iter().flat_map(|&id| graph.args(id)).chain(roots).copied().collect();
        frontier.retain(|&id| !late(id) && !graph.is_uniform(id) && !self.rows.contains_key(&id));
        frontier.sort_unstable();
        frontier.dedup();
        frontier
    }

    /// Code for one lane, a day, at a time. Each update goes into the next lane of its row, and
    /// each of `kept` into a new row.
    pub fn sequential(&mut self, updates: &[(Id, Row)], kept: &[Id]) -> (Vec<ScalarInstruction>, Vec<Row>) {
        let kept_rows: Vec<Row> = kept.iter().map(|_| self.new_row()).collect();
        let mut targets: Vec<(Id, usize)> = updates.iter().map(|&(id, row)| (id, row * STRIDE + 1)).collect();
        targets.extend(kept.iter().zip(&kept_rows).map(|(&id, row)| (id, row * STRIDE)));
        let roots: Vec<Id> = targets.iter().map(|&(id, _)| id).collect();

        let mut offsets: HashMap<Id, usize> = HashMap::new();
        let mut list = Vec::new();
        for step in self.steps(&roots) {
            let args = step.args.map(|arg| self.offset(arg, &mut offsets) as u32);
            let target = match targets.iter().find(|&&(id, _)| id == step.id) {
                Some(&(_, offset)) => offset,
                None => {
                    let row = self.new_row();
                    self.rows.insert(step.id, row);
                    row * STRIDE
                }
            };
            offsets.insert(step.id, target);
            list.push(ScalarInstruction { op: step.op, target: target as u32, args });
        }
        for (id, target) in targets {
            let source = self.offset(id, &mut offsets);
            if source != target {
                list.push(ScalarInstruction {
                    op: Op::Copy,
                    target: target as u32,
                    args: [source as u32; 3],
                });
            }
        }
        (list, kept_rows)
    }

    fn offset(&mut self, id: Id, offsets: &mut HashMap<Id, usize>) -> usize {
        *offsets.entry(id).or_insert_with(|| match self.operand(id) {
            Operand::Row(row) => row * STRIDE,
            Operand::Slot(slot) => {
                let row = self.new_row();
                self.code.broadcasts.push((slot, row));
                row * STRIDE
            }
        })
    }
}
