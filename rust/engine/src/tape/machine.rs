//! The block evaluator: instructions in the outer loop, lanes in the inner.

use super::compile::Operand;
use super::op::lookup;
use super::{Code, Instruction, Op, Row, ScalarInstruction, Slot};
use crate::Result;
use crate::error::ensure;
use crate::simd::{BLOCK, Lanes, Level, kernel};

/// A cache line more than a block: room for the day after the last, and rows that do not all
/// fall into the same cache sets.
pub(super) const STRIDE: usize = BLOCK + 8;

/// One thread's working memory for a [`Code`].
pub struct Machine<'a> {
    level: Level,
    slots: Vec<f64>,
    tables: &'a [Vec<f64>],
    cells: Vec<f64>,
    /// Where row 0 starts in `cells`: the first cache-line boundary.
    origin: usize,
}

impl Code {
    pub fn check(&self, parameters: &[f64], tables: &[Vec<f64>]) -> Result<()> {
        ensure!(
            parameters.len() == self.parameters,
            Input,
            "expected {} parameters, got {}",
            self.parameters,
            parameters.len()
        );
        ensure!(
            tables.len() == self.tables && tables.iter().all(|table| table.len() >= 2),
            Input,
            "expected {} tables of two entries or more",
            self.tables
        );
        Ok(())
    }

    /// The tables must have passed [`Self::check`]. Call [`Machine::load`] next.
    pub fn machine<'a>(&self, level: Level, tables: &'a [Vec<f64>]) -> Machine<'a> {
        let cells = vec![0.0; self.rows * STRIDE + 8];
        let origin = cells.as_ptr().align_offset(64).min(8);
        Machine { level, slots: self.slots.clone(), tables, cells, origin }
    }
}

impl Machine<'_> {
    /// Sets the parameters and computes everything that depends on them alone.
    pub fn load(&mut self, code: &Code, parameters: &[f64]) {
        self.slots[..parameters.len()].copy_from_slice(parameters);
        run_scalar(self.level, &code.uniform, &mut self.slots, self.tables, 0..1);
        for &(slot, row) in &code.broadcasts {
            let value = self.slots[slot];
            self.row_mut(row).fill(value);
        }
    }

    pub fn slot(&self, slot: Slot) -> f64 {
        self.slots[slot]
    }

    #[inline(always)]
    pub fn row(&self, row: Row) -> &Lanes {
        lanes(&self.cells[self.origin + row * STRIDE..])
    }

    #[inline(always)]
    pub fn row_mut(&mut self, row: Row) -> &mut Lanes {
        &mut self.cells[self.origin + row * STRIDE..].as_chunks_mut().0[0]
    }

    /// One lane of a row; lane `BLOCK` exists too.
    #[inline(always)]
    pub fn cell(&mut self, row: Row, lane: usize) -> &mut f64 {
        &mut self.cells[self.origin + row * STRIDE + lane]
    }

    pub fn run(&mut self, list: &[Instruction]) {
        run_vector(self.level, list, &mut self.cells[self.origin..], &self.slots, self.tables);
    }

    /// Runs sequential code on each of the lanes in turn.
    pub fn run_lanes(&mut self, list: &[ScalarInstruction], lanes: std::ops::Range<usize>) {
        run_scalar(self.level, list, &mut self.cells[self.origin..], self.tables, lanes);
    }
}

#[inline(always)]
fn lanes(cells: &[f64]) -> &Lanes {
    &cells.as_chunks().0[0]
}

kernel! {
    fn run_scalar(list: &[ScalarInstruction], cells: &mut [f64], tables: &[Vec<f64>], lanes: std::ops::Range<usize>) {
        macro_rules! run {
            ($op:expr) => {
                for lane in lanes {
                    let cells = &mut cells[lane..];
                    for instruction in list {
                        let [a, b, c] = instruction.args;
                        let args = [cells[a as usize], cells[b as usize], cells[c as usize]];
                        cells[instruction.target as usize] = $op(instruction.op).apply::<FMA>(args, tables);
                    }
                }
            };
        }
        // Derivatives of a recursion are linear recurrences, which need no dispatch.
        if list.iter().all(|instruction| instruction.op == Op::MulAdd) {
            run!(|_| Op::MulAdd)
        } else {
            run!(|op: Op| op)
        }
    }
}

#[derive(Clone, Copy)]
enum Value<'a> {
    Uniform(f64),
    Lanes(&'a Lanes),
}

/// Binds each name to a function of the lane, with one copy of the body for each kind of value.
macro_rules! specialise {
    ([] $body:expr) => { $body };
    ([$first:ident $($rest:ident)*] $body:expr) => {
        match $first {
            Value::Uniform(value) => {
                let $first = |_: usize| value;
                specialise!([$($rest)*] $body)
            }
            Value::Lanes(values) => {
                let $first = |lane: usize| values[lane];
                specialise!([$($rest)*] $body)
            }
        }
    };
}

kernel! {
    /// A function of its own, so that LLVM knows that `out` overlaps no argument.
    fn execute(op: Op, out: &mut Lanes, a: Value, b: Value, c: Value, tables: &[Vec<f64>]) {
        macro_rules! each_lane {
            ($op:expr, $($name:ident)+) => {
                specialise!([$($name)+] for (lane, out) in out.iter_mut().enumerate() {
                    let given = [$($name(lane)),+];
                    let last = given.len() - 1;
                    *out = $op.apply::<FMA>([given[0], given[last.min(1)], given[last]], tables);
                })
            };
        }
        match op {
            Op::MulAdd => each_lane!(Op::MulAdd, a b c),
            Op::Select => each_lane!(Op::Select, a b c),
            Op::Add => each_lane!(Op::Add, a b),
            Op::Sub => each_lane!(Op::Sub, a b),
            Op::Mul => each_lane!(Op::Mul, a b),
            Op::Div => each_lane!(Op::Div, a b),
            Op::Max => each_lane!(Op::Max, a b),
            Op::Less => each_lane!(Op::Less, a b),
            Op::Abs => each_lane!(Op::Abs, a),
            Op::Sqrt => each_lane!(Op::Sqrt, a),
            Op::Exp => each_lane!(Op::Exp, a),
            Op::Log => each_lane!(Op::Log, a),
            Op::Floor => each_lane!(Op::Floor, a),
            Op::Copy => each_lane!(Op::Copy, a),
            Op::Lookup(table) => {
                let table = &tables[usize::from(table)][..];
                specialise!([a] for (lane, out) in out.iter_mut().enumerate() {
                    *out = lookup::<FMA>(table, a(lane));
                })
            }
            Op::Pow | Op::Special(_) => each_lane!(op, a b),
        }
    }
}

fn run_vector(level: Level, list: &[Instruction], cells: &mut [f64], slots: &[f64], tables: &[Vec<f64>]) {
    for instruction in list {
        let (before, rest) = cells.split_at_mut(instruction.target * STRIDE);
        let (out, after) = rest.split_at_mut(STRIDE);
        let value = |index: usize| match instruction.args[index] {
            Operand::Slot(slot) => Value::Uniform(slots[slot]),
            Operand::Row(row) if row < instruction.target => Value::Lanes(lanes(&before[row * STRIDE..])),
            Operand::Row(row) => Value::Lanes(lanes(&after[(row - instruction.target - 1) * STRIDE..])),
        };
        execute(level, instruction.op, &mut out.as_chunks_mut().0[0], value(0), value(1), value(2), tables);
    }
}
