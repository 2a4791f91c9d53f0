//! Differentiates a whole recurrence: its derivatives are one more layer of states and memories.

use super::scan::Layer;
use crate::tape::{Graph, Id, Memory, Source, State, Tape};

pub struct Tangents {
    pub layer: Layer,
    /// The first output's derivative by each estimated parameter.
    pub scores: Vec<Id>,
    /// The tape's averages, then those of their derivatives that are not zero.
    pub averages: Vec<Id>,
    /// For each parameter, the derivative of each constraint.
    pub constraints: Vec<Vec<Id>>,
}

pub fn values(graph: &mut Graph, tape: &Tape) -> Layer {
    let states = graph.leaves(Source::State, tape.states.len()).into_iter().zip(tape.states.clone());
    let memories = graph.leaves(Source::Recall, tape.memories.len()).into_iter().zip(tape.memories.clone());
    Layer { source: Source::State, states: states.collect(), memories: memories.collect() }
}

pub fn differentiate(graph: &mut Graph, tape: &Tape, estimated: usize) -> Tangents {
    let (zero, one) = (graph.constant(0.0), graph.constant(1.0));
    let states = tape.states.len();
    let carried =
        [graph.leaves(Source::State, states), graph.leaves(Source::Recall, tape.memories.len())].concat();
    // Targets line up with `carried`, and the likelihood comes last.
    let mut targets: Vec<Id> = tape.states.iter().map(|state| state.next).collect();
    targets.extend(tape.memories.iter().map(|memory| memory.input));
    targets.push(tape.outputs[0]);
    let mut starts: Vec<Id> = tape.states.iter().map(|state| state.start).collect();
    starts.extend(tape.memories.iter().map(|memory| memory.start));
    let partials: Vec<Vec<Id>> =
        carried.iter().map(|&leaf| graph.derivatives(&targets, &[(leaf, one)])).collect();

    let mut result = Tangents {
        layer: Layer { source: Source::Tangent, states: Vec::new(), memories: Vec::new() },
        scores: Vec::new(),
        averages: tape.averages.clone(),
        constraints: Vec::new(),
    };
    let mut leaves = 0..;
    let mut new_leaf = |graph: &mut Graph| graph.leaf(Source::Tangent, leaves.next().unwrap_or(0));
    for parameter in 0..estimated {
        let mut seeds = vec![(graph.leaf(Source::Parameter, parameter), one)];
        for (k, slope) in graph.derivatives(&tape.averages, &seeds).into_iter().enumerate() {
            if !graph.is_zero(slope) {
                seeds.push((
                    graph.leaf(Source::Average, k),
                    graph.leaf(Source::Average, result.averages.len()),
                ));
                result.averages.push(slope);
            }
        }
        let direct = graph.derivatives(&targets, &seeds);
        let start = graph.derivatives(&starts, &seeds);

        // `own[k]` carries the derivative of state k, or the recall of memory k's input's derivative.
        let mut own = Vec::new();
        for k in 0..carried.len() {
            let mut causes = partials.iter().map(|partial| partial[k]).chain([direct[k], start[k]]);
            own.push(if causes.all(|id| graph.is_zero(id)) { zero } else { new_leaf(graph) });
        }
        let mut moved = own.clone();
        for (k, memory) in tape.memories.iter().enumerate() {
            let weights = graph.derivatives(&memory.weights, &seeds);
            if weights.iter().any(|&id| !graph.is_zero(id)) {
                let leaf = new_leaf(graph);
                result.layer.memories.push((leaf, Memory { weights, ..*memory }));
                moved[states + k] = graph.add(own[states + k], leaf);
            }
        }
        let mut total = direct;
        for (partial, &change) in partials.iter().zip(&moved) {
            for (sum, &slope) in total.iter_mut().zip(partial) {
                let term = graph.mul(slope, change);
                *sum = graph.add(*sum, term);
            }
        }
        for (k, &leaf) in own.iter().enumerate().filter(|&(_, &leaf)| leaf != zero) {
            if k < states {
                result.layer.states.push((leaf, State { start: start[k], next: total[k] }));
            } else {
                let weights = tape.memories[k - states].weights.clone();
                result.layer.memories.push((leaf, Memory { input: total[k], start: start[k], weights }));
            }
        }
        result.scores.push(total[carried.len()]);
        result.constraints.push(graph.derivatives(&tape.constraints, &seeds));
    }
    result
}
