//! The block evaluator: instructions in the outer loop, lanes in the inner.

use std::cell::Cell;
use std::ops::Range;

use super::compile::Operand;
use super::op::{ends, interpolate, locate};
use super::{Code, Instruction, Op, Row, ScalarInstruction, Slot};
use crate::Result;
use crate::error::ensure;
use crate::simd::math::mul_add;
use crate::simd::{BLOCK, Lanes, Level, kernel, rows};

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
        let rows = self.cells[self.origin..].as_chunks_mut().0;
        run_vector(self.level, list, rows, &self.slots, self.tables);
    }

    /// Runs sequential code on each of the lanes in turn.
    pub fn run_lanes(&mut self, list: &[ScalarInstruction], lanes: Range<usize>) {
        run_scalar(self.level, list, &mut self.cells[self.origin..], self.tables, lanes);
    }

    /// The same from lane 0, and much faster, for a list that [`is_linear`].
    pub fn run_linear(&mut self, list: &[ScalarInstruction], days: usize) {
        run_linear(self.level, list, &mut self.cells[self.origin..], days);
    }
}

/// Whether each instruction is `x' = a x + b` for a state of its own, as derivatives often are.
pub fn is_linear(list: &[ScalarInstruction]) -> bool {
    let row = |offset: u32| offset as usize / STRIDE;
    let is_written = |offset: u32| list.iter().any(|other| row(other.target) == row(offset));
    list.iter().all(|&ScalarInstruction { op, target, args: [a, x, b] }| {
        op == Op::MulAdd && target == x + 1 && !is_written(a) && !is_written(b)
    })
}

#[inline(always)]
fn lanes(cells: &[f64]) -> &Lanes {
    &cells.as_chunks().0[0]
}

kernel! {
    fn run_scalar(list: &[ScalarInstruction], cells: &mut [f64], tables: &[Vec<f64>], lanes: Range<usize>) {
        for lane in lanes {
            let cells = &mut cells[lane..];
            for instruction in list {
                let [a, b, c] = instruction.args.map(|offset| offset as usize);
                let value = match instruction.op {
                    // A predictable branch costs less than the jump table.
                    Op::MulAdd => mul_add::<FMA>(cells[a], cells[b], cells[c]),
                    op => op.apply::<FMA>([cells[a], cells[b], cells[c]], tables),
                };
                cells[instruction.target as usize] = value;
            }
        }
    }
}

kernel! {
    /// Independent recurrences `x' = a x + b`, several at a time, with x kept in a register.
    fn run_linear(list: &[ScalarInstruction], cells: &mut [f64], days: usize) {
        const TOGETHER: usize = 3;
        let cells = Cell::from_mut(cells).as_slice_of_cells();
        for group in list.chunks(TOGETHER) {
            let member = |k: usize| group[k.min(group.len() - 1)];
            let rows = |offset: &dyn Fn(ScalarInstruction) -> u32| -> [&[Cell<f64>]; TOGETHER] {
                std::array::from_fn(|k| &cells[offset(member(k)) as usize..][..BLOCK])
            };
            let (slopes, offsets, targets) = (rows(&|i| i.args[0]), rows(&|i| i.args[2]), rows(&|i| i.target));
            let mut x = rows(&|i| i.args[1]).map(|row| row[0].get());
            for day in 0..days.min(BLOCK) {
                for k in 0..TOGETHER {
                    x[k] = mul_add::<FMA>(slopes[k][day].get(), x[k], offsets[k][day].get());
                    targets[k][day].set(x[k]);
                }
            }
        }
    }
}

/// Applies `op` lane by lane. As a function's argument, `out` is known to overlap nothing else.
#[inline(always)]
fn each_lane<const FMA: bool>(op: Op, out: &mut Lanes, a: impl Argument, b: impl Argument, c: impl Argument) {
    for (lane, out) in out.iter_mut().enumerate() {
        *out = op.apply::<FMA>([a.at(lane), b.at(lane), c.at(lane)], &[]);
    }
}

trait Argument: Copy {
    fn at(self, lane: usize) -> f64;
}

impl Argument for f64 {
    #[inline(always)]
    fn at(self, _: usize) -> f64 {
        self
    }
}

impl Argument for &Lanes {
    #[inline(always)]
    fn at(self, lane: usize) -> f64 {
        self[lane]
    }
}

kernel! {
    fn run_vector[level](list: &[Instruction], rows: &mut [[f64; STRIDE]], slots: &[f64], tables: &[Vec<f64>]) {
        for &Instruction { op, target, args: [a, b, c] } in list {
            let (before, rest) = rows.split_at_mut(target);
            let Some((out, after)) = rest.split_first_mut() else { return };
            let out = &mut out.as_chunks_mut::<BLOCK>().0[0];
            let row = |row: Row| lanes(if row < target { &before[row] } else { &after[row - target - 1] });
            // Rebinds each operand to a number or a row, with a copy of the body for each case.
            macro_rules! specialise {
                ([] $body:expr) => { $body };
                ([$first:ident $($rest:ident)*] $body:expr) => {
                    match $first {
                        Operand::Slot(slot) => {
                            let $first = slots[slot];
                            specialise!([$($rest)*] $body)
                        }
                        Operand::Row(index) => {
                            let $first = row(index);
                            specialise!([$($rest)*] $body)
                        }
                    }
                };
            }
            macro_rules! run {
                ($op:expr, $a:ident) => { specialise!([$a] each_lane::<FMA>($op, out, $a, 0.0, 0.0)) };
                ($op:expr, $a:ident $b:ident) => { specialise!([$a $b] each_lane::<FMA>($op, out, $a, $b, 0.0)) };
                ($op:expr, $a:ident $b:ident $c:ident) => { specialise!([$a $b $c] each_lane::<FMA>($op, out, $a, $b, $c)) };
            }
            match (op, a) {
                (Op::MulAdd, _) => run!(Op::MulAdd, a b c),
                (Op::Select, _) => run!(Op::Select, a b c),
                (Op::Add, _) => run!(Op::Add, a b),
                (Op::Sub, _) => run!(Op::Sub, a b),
                (Op::Mul, _) => run!(Op::Mul, a b),
                (Op::Div, _) => run!(Op::Div, a b),
                (Op::Max, _) => run!(Op::Max, a b),
                (Op::Less, _) => run!(Op::Less, a b),
                (Op::Abs, _) => run!(Op::Abs, a),
                (Op::Log, _) => run!(Op::Log, a),
                (Op::Floor, _) => run!(Op::Floor, a),
                (Op::Copy, _) => run!(Op::Copy, a),
                (Op::Sqrt, Operand::Row(index)) => rows::sqrt(level, out, row(index)),
                (Op::Exp, Operand::Row(index)) => rows::exp(level, out, row(index)),
                (Op::Lookup(table), _) => specialise!([a] look_up::<FMA>(&tables[usize::from(table)], out, a)),
                (Op::Sqrt | Op::Exp | Op::Pow | Op::Special(_), _) => run!(op, a b),
            }
        }
    }
}

#[inline(always)]
fn look_up<const FMA: bool>(table: &[f64], out: &mut Lanes, position: impl Argument) {
    let mut cells = [0; BLOCK];
    for (lane, (cell, share)) in cells.iter_mut().zip(&mut *out).enumerate() {
        (*cell, *share) = locate(table.len(), position.at(lane));
    }
    // Plain loads: gather instructions are several times slower on many processors.
    let mut pairs = [[0.0; 2]; BLOCK];
    for (pair, &cell) in pairs.iter_mut().zip(&cells) {
        *pair = ends(table, cell);
    }
    for (out, &pair) in out.iter_mut().zip(&pairs) {
        *out = interpolate::<FMA>(pair, *out);
    }
}
