//! A model as plain data, and the stages that turn it into running code.
//!
//! [`Tape`] (as traced) -> `Graph` (deduplicated, simplified, differentiable) -> `Code`
//! (scheduled on rows of lanes) -> `Machine` (evaluated).

mod collect;
mod compile;
mod derivative;
mod formula;
mod graph;
mod machine;
mod op;
mod simplify;
mod validate;

pub(crate) use compile::{Code, Compiler, Instruction, Row, ScalarInstruction, Slot};
pub use formula::Formula;
pub(crate) use formula::column_length;
pub(crate) use graph::Graph;
pub(crate) use machine::{Machine, is_linear};
pub use op::{Op, Special};

/// A node's position in its tape or graph.
pub type Id = u32;

/// Where a leaf's value comes from. Later sources are known later.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Source {
    /// Fixed for a whole run.
    Parameter,
    /// The sample mean of a node; only start values may use it.
    Average,
    /// A column of data, or a shock.
    Input,
    State,
    /// The weighted past of a [`Memory`].
    Recall,
    /// A derivative of a state or a recall; only the filter makes these.
    Tangent,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Node {
    Constant(f64),
    Leaf(Source, u32),
    Apply(Op, Vec<Id>),
}

/// A value carried from each day to the next.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct State {
    pub start: Id,
    pub next: Id,
}

/// A lag polynomial: its recall is `weights[0]` times yesterday's `input`, plus `weights[1]` times
/// the day before's, and so on, with `start` for every day before the first.
#[derive(Debug, Clone, PartialEq)]
pub struct Memory {
    pub input: Id,
    pub start: Id,
    pub weights: Vec<Id>,
}

/// One day of a model. A node's arguments come before it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Tape {
    pub nodes: Vec<Node>,
    pub parameters: usize,
    pub inputs: usize,
    pub tables: usize,
    pub states: Vec<State>,
    pub memories: Vec<Memory>,
    pub averages: Vec<Id>,
    pub outputs: Vec<Id>,
    /// Functions of the parameters that estimation keeps at or above zero.
    pub constraints: Vec<Id>,
}

/// The past of a [`Memory`]: `recent`, oldest first, and `earlier` for every day before those.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct History {
    pub recent: Vec<f64>,
    pub earlier: f64,
}

impl History {
    /// The last `lags` values, oldest first.
    pub(crate) fn window(&self, lags: usize) -> Vec<f64> {
        let known = &self.recent[self.recent.len().saturating_sub(lags)..];
        let mut window = vec![self.earlier; lags - known.len()];
        window.extend(known);
        window
    }
}

/// Everything a tape carries between two days.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Snapshot {
    pub states: Vec<f64>,
    pub histories: Vec<History>,
}

impl Snapshot {
    pub(crate) fn check(&self, states: usize, memories: usize) -> crate::Result<()> {
        crate::error::ensure!(
            self.states.len() == states && self.histories.len() == memories,
            Input,
            "the stored state has {} values and {} lag histories, but the model has {states} and \
             {memories}; the model has changed, so fit or specify it again",
            self.states.len(),
            self.histories.len()
        );
        Ok(())
    }
}
