//! Everything later stages assume about a tape is checked here.

use super::{Id, Node, Op, Source, Special, Tape};
use crate::error::ensure;
use crate::{Result, limits};

/// The set of sources that a node depends on.
type Sources = u8;

const fn bit(source: Source) -> Sources {
    1 << source as u8
}

const FIXED: Sources = bit(Source::Parameter);
const AT_START: Sources = FIXED | bit(Source::Average);
const FROM_DATA: Sources = FIXED | bit(Source::Input);
const DAILY: Sources = FROM_DATA | bit(Source::State) | bit(Source::Recall);

impl Tape {
    pub fn validate(&self) -> Result<()> {
        self.check_sizes()?;
        let sources = self.sources()?;
        let daily = sources.iter().filter(|&&set| set & !AT_START != 0).count();
        ensure!(
            daily <= limits::DAILY_NODES,
            Limit,
            "the model takes {daily} operations a day and the limit is {}; write long sums over \
             lags as one lag polynomial",
            limits::DAILY_NODES
        );
        let check = |role: &str, id: Id, allowed: Sources| {
            ensure!((id as usize) < sources.len(), Tape, "{role} is node {id}, which does not exist");
            ensure!(sources[id as usize] & !allowed == 0, Tape, "{role} uses a value not known by then");
            Ok(())
        };
        for state in &self.states {
            check("a state's start", state.start, AT_START)?;
            check("a state's update", state.next, DAILY)?;
        }
        for memory in &self.memories {
            check("a lag's start", memory.start, AT_START)?;
            check("a lagged value", memory.input, DAILY)?;
            ensure!(!memory.weights.is_empty(), Tape, "a memory has no weights");
            memory.weights.iter().try_for_each(|&id| check("a lag weight", id, FIXED))?;
        }
        self.averages.iter().try_for_each(|&id| check("an average", id, FROM_DATA))?;
        self.outputs.iter().try_for_each(|&id| check("an output", id, DAILY))?;
        self.constraints.iter().try_for_each(|&id| check("a constraint", id, FIXED))
    }

    fn check_sizes(&self) -> Result<()> {
        let lags = self.memories.iter().map(|memory| memory.weights.len()).max().unwrap_or(0);
        for (what, count, limit) in [
            ("operations", self.nodes.len(), limits::TAPE_NODES),
            ("parameters", self.parameters, limits::PARAMETERS),
            ("lags", lags, limits::LAGS),
            ("constraints", self.constraints.len(), limits::LAGS),
            ("inputs", self.inputs, limits::CHANNELS),
            ("tables", self.tables, limits::CHANNELS),
            ("states", self.states.len(), limits::CHANNELS),
            ("lagged values", self.memories.len(), limits::CHANNELS),
            ("averages", self.averages.len(), limits::CHANNELS),
            ("outputs", self.outputs.len(), limits::CHANNELS),
        ] {
            ensure!(
                count <= limit,
                Limit,
                "the model has {count} {what} and the limit is {limit}; use fewer"
            );
        }
        Ok(())
    }

    fn sources(&self) -> Result<Vec<Sources>> {
        let mut sources: Vec<Sources> = Vec::with_capacity(self.nodes.len());
        for (id, node) in self.nodes.iter().enumerate() {
            let set = match node {
                Node::Constant(value) => {
                    ensure!(!value.is_nan(), Tape, "node {id} is the constant NaN");
                    0
                }
                Node::Leaf(source, index) => {
                    let count = match source {
                        Source::Parameter => self.parameters,
                        Source::Average => self.averages.len(),
                        Source::Input => self.inputs,
                        Source::State => self.states.len(),
                        Source::Recall => self.memories.len(),
                        Source::Tangent => 0,
                    };
                    ensure!((*index as usize) < count, Tape, "node {id} reads {source:?} {index} of {count}");
                    bit(*source)
                }
                Node::Apply(op, args) => {
                    let known = match op {
                        Op::Lookup(table) => usize::from(*table) < self.tables,
                        Op::MulAdd | Op::Copy | Op::Special(Special::Digamma) => false,
                        _ => true,
                    };
                    ensure!(known, Tape, "node {id} uses {op:?}, which this tape may not");
                    ensure!(
                        args.len() == op.arity(),
                        Tape,
                        "node {id} gives {op:?} {} arguments",
                        args.len()
                    );
                    ensure!(
                        args.iter().all(|&arg| (arg as usize) < id),
                        Tape,
                        "node {id} reads a later node"
                    );
                    args.iter().fold(0, |set, &arg| set | sources[arg as usize])
                }
            };
            sources.push(set);
        }
        Ok(sources)
    }
}
