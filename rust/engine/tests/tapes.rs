//! Random tapes: whatever the validator lets through must run without a panic, and compute what it says.
//!
//! For a long run: `PROPTEST_CASES=1000000 cargo test --test tapes`.

use proptest::collection::vec;
use proptest::prelude::*;
use pymodels_engine::Runtime;
use pymodels_engine::filter::Filter;
use pymodels_engine::optimize::Search;
use pymodels_engine::random::{Sampling, Scheme};
use pymodels_engine::simd::Level;
use pymodels_engine::simulate::{Dynamics, Recording, Simulation};
use pymodels_engine::tape::{Formula, History, Id, Memory, Node, Op, Snapshot, Source, State, Tape};
use pymodels_engine::transition::{Outputs, Transition};

const PARAMETERS: [f64; 2] = [0.7, -1.3];

fn leaves() -> Vec<Node> {
    let sources = [Source::Parameter, Source::Input, Source::State, Source::Recall, Source::Average];
    sources.into_iter().flat_map(|source| [0, 1].map(|index| Node::Leaf(source, index))).collect()
}

/// Appends an operation for each step, on earlier nodes.
fn grown(mut nodes: Vec<Node>, steps: Vec<(Op, [Id; 3])>) -> Vec<Node> {
    for (op, picks) in steps {
        nodes
            .push(Node::Apply(op, picks[..op.arity()].iter().map(|pick| pick % nodes.len() as Id).collect()));
    }
    nodes
}

fn steps(ops: Vec<Op>) -> impl Strategy<Value = Vec<(Op, [Id; 3])>> {
    vec((prop::sample::select(ops), any::<[Id; 3]>()), 1..30)
}

fn any_node() -> impl Strategy<Value = Node> {
    let ops = [Op::Add, Op::Abs, Op::Select, Op::MulAdd, Op::Copy, Op::Lookup(0), Op::Lookup(9)];
    prop_oneof![
        any::<u64>().prop_map(|bits| Node::Constant(f64::from_bits(bits))),
        (prop::sample::select(vec![Source::Input, Source::Tangent]), 0..4u32)
            .prop_map(|(s, k)| Node::Leaf(s, k)),
        (prop::sample::select(ops.to_vec()), vec(0..50u32, 0..4))
            .prop_map(|(op, args)| Node::Apply(op, args)),
    ]
}

prop_compose! {
    /// Valid about half of the time.
    fn any_tape()(
        steps in steps(Op::NAMED.map(|(_, op)| op).to_vec()),
        constants in vec(prop::sample::select(vec![0.0, 1.0, -1.0, 0.5, 2.0, 1024.0, 1e300, f64::INFINITY]), 2),
        roots in any::<[Id; 6]>(),
        averaged in 0..8usize,
        lags in 0..40usize,
        damage in prop::option::weighted(0.3, (any::<usize>(), any_node())),
        tables in prop::bool::weighted(0.1),
    ) -> Tape {
        let mut first = leaves();
        if averaged > 0 {
            // Averages may start a state and nothing else, which most tapes would get wrong.
            first.truncate(8);
        }
        first.extend(constants.into_iter().map(Node::Constant));
        let mut nodes = grown(first, steps);
        let count = nodes.len();
        if let Some((at, node)) = damage {
            nodes[at % count] = node;
        }
        let root = |k: usize| roots[k] % count as Id;
        Tape {
            nodes,
            parameters: 2,
            inputs: 2,
            tables: usize::from(tables),
            states: (0..2).map(|k| State { start: 8 + k as Id, next: root(k) }).collect(),
            memories: (2..4).map(|k| Memory { input: root(k), start: 1, weights: [0, 9].repeat(lags) }).collect(),
            averages: vec![2, 3],
            outputs: vec![root(4), root(5)],
            constraints: vec![0],
        }
    }
}

fn columns() -> Vec<Vec<f64>> {
    [0.37, 1.91].map(|pace| (1..300).map(|day| (f64::from(day) * pace).sin()).collect()).to_vec()
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn no_tape_causes_a_panic(tape in any_tape()) {
        let runtime = Runtime::default();
        if let Ok(filter) = Filter::compile(&tape, 2) {
            prop_assert!(filter.run(&runtime, &PARAMETERS, &columns(), None).is_ok());
            let free = [0, 1].map(|index| Search { index, lower: -2.0, upper: 2.0, in_logs: false });
            prop_assert!(filter.maximize(&runtime, &PARAMETERS, &free, &columns(), 3).is_ok());
        }
        let outputs = Outputs { further: (0..tape.outputs.len()).collect(), ..Outputs::default() };
        if let Ok(dynamics) = Dynamics::compile(&Transition { tape: tape.clone(), outputs, branches: 1, draws: Vec::new() }) {
            let simulation = Simulation {
                ceiling: None,
                dynamics: &dynamics,
                parameters: &PARAMETERS,
                daily: &[],
                tables: &vec![vec![0.0, 1.0]; tape.tables],
                start: &Snapshot { states: vec![0.0, 0.1, 0.2], histories: vec![History::default(); 2] },
                sampling: &Sampling { scheme: Scheme::Pseudo, seed: 1, paths: 3, skipped: 0, scrambles: 1, antithetic: false },
            };
            match simulation.record(&runtime, &Recording { channels: vec![0], days: vec![5] }) {
                Ok(log_prices) => prop_assert!(log_prices.iter().all(|x| x.is_finite())),
                Err(error) => prop_assert!(matches!(error, pymodels_engine::Error::Numerical(_))),
            }
        }
    }

    #[test]
    fn optimised_code_equals_the_tape_read_node_by_node(steps in steps(vec![Op::Add, Op::Sub, Op::Mul, Op::Max, Op::Abs])) {
        let nodes = grown([&leaves()[..4], &[0.0, 1.0, -0.5].map(Node::Constant)].concat(), steps);
        let outputs = Vec::from_iter((0..nodes.len() as Id).rev().step_by(4));
        let tape = Tape { nodes, parameters: 2, inputs: 2, outputs, ..Tape::default() };
        let (formula, columns) = (Formula::compile(&tape).unwrap(), columns());
        for level in Level::available() {
            let results = formula.evaluate(level, &PARAMETERS, &[], &columns).unwrap();
            for day in [0, 100, 298] {
                let mut values: Vec<f64> = Vec::new();
                for node in &tape.nodes {
                    values.push(match node {
                        Node::Constant(value) => *value,
                        Node::Leaf(Source::Parameter, k) => PARAMETERS[*k as usize],
                        Node::Leaf(_, k) => columns[*k as usize][day],
                        Node::Apply(op, args) => {
                            op.apply::<false>(std::array::from_fn(|k| values[args[k % args.len()] as usize]), &[])
                        }
                    });
                }
                let size = values.iter().fold(1.0, |size, x| x.abs().max(size));
                for (result, &id) in results.iter().zip(&tape.outputs) {
                    prop_assert!((result[day] - values[id as usize]).abs() < 1e-11 * size);
                }
            }
        }
    }
}
