//! One day of a model with at most one state, and its outcomes from given states.

use nalgebra::DMatrix;

use crate::Result;
use crate::error::ensure;
use crate::simd::{Level, rows};
use crate::tape::{Formula, Id, Node, Op, Source, Tape};
use crate::transition::{Quadrature, Transition};

/// A transition with one state, and what the transform needs to place its nodes.
pub struct Day {
    pub quadrature: Quadrature,
    /// Among the outputs: the branch's chance, and the one state after the day.
    chance: usize,
    next: usize,
    shift: Formula,
    /// Values that change sign where an output has a kink or a step.
    switches: Formula,
    /// Whether a root or a power follows a kink, so that the slope there may be infinite.
    pub(super) has_cusp: bool,
}

impl Day {
    pub fn compile(transition: &Transition) -> Result<Self> {
        let Transition { tape, outputs, draws, .. } = transition;
        let are_inputs = draws.iter().all(|input| (3..tape.inputs).contains(input));
        ensure!(draws.len() <= 1 && are_inputs, Tape, "the transform takes one further normal at most");
        let next = outputs.next_states.first().copied().or(outputs.next_variance);
        let (Some(chance), Some(shift), Some(next)) = (outputs.chance, outputs.shift, next) else {
            return Err(crate::Error::Tape("the transform needs a chance, a shift and a next state".into()));
        };
        Ok(Self {
            quadrature: Quadrature::compile(transition)?,
            chance,
            next,
            shift: Formula::compile(&transition.giving([shift])?)?,
            switches: Formula::compile(&switches(tape))?,
            has_cusp: has_cusp(tape),
        })
    }

    pub fn components(&self) -> usize {
        self.quadrature.transition.branches
    }

    /// The one state stands in every column of the state, since the day reads only one of them.
    fn columns(&self, normals: Vec<f64>, branches: Vec<f64>, states: Vec<f64>) -> Vec<Vec<f64>> {
        let count = self.quadrature.transition.tape.inputs - 2;
        let mut columns =
            Vec::from_iter([normals, branches].into_iter().chain(std::iter::repeat_n(states, count)));
        self.set_second_normal(&mut columns, 0.0);
        columns
    }

    fn set_second_normal(&self, columns: &mut [Vec<f64>], normal: f64) {
        self.quadrature.transition.draws.iter().for_each(|&input| columns[input].fill(normal));
    }

    /// That many values of the second normal with their weights, by Golub and Welsch's method.
    pub(super) fn second_normals(&self, count: usize) -> Vec<(f64, f64)> {
        if self.quadrature.transition.draws.is_empty() {
            return vec![(0.0, 1.0)];
        }
        let entry = |i: usize, j: usize| if i.abs_diff(j) == 1 { (i.max(j) as f64).sqrt() } else { 0.0 };
        let eigen = DMatrix::from_fn(count, count, entry).symmetric_eigen();
        (0..count).map(|k| (eigen.eigenvalues[k], eigen.eigenvectors[(0, k)].powi(2))).collect()
    }
}

fn switches(tape: &Tape) -> Tape {
    let mut found = Tape { outputs: Vec::new(), ..tape.clone() };
    for node in &tape.nodes {
        match node {
            Node::Apply(Op::Abs, args) => found.outputs.push(args[0]),
            Node::Apply(Op::Less | Op::Max, args) => {
                found.outputs.push(found.nodes.len() as Id);
                found.nodes.push(Node::Apply(Op::Sub, args.clone()));
            }
            _ => {}
        }
    }
    found.outputs.truncate(crate::limits::CHANNELS);
    found
}

fn has_cusp(tape: &Tape) -> bool {
    // For each node: whether it depends on the normal, and whether through a kink.
    let mut found: Vec<(bool, bool)> = Vec::with_capacity(tape.nodes.len());
    for node in &tape.nodes {
        let Node::Apply(op, args) = node else {
            found.push((*node == Node::Leaf(Source::Input, 0), false));
            continue;
        };
        let is_random = args.iter().any(|&id| found[id as usize].0);
        let is_kinked = args.iter().any(|&id| found[id as usize].1);
        let is_whole =
            |id: Id| matches!(tape.nodes[id as usize], Node::Constant(power) if power.fract() == 0.0);
        if is_kinked && (*op == Op::Sqrt || (*op == Op::Pow && !is_whole(args[1]))) {
            return true;
        }
        found.push((is_random, is_kinked || (is_random && matches!(op, Op::Abs | Op::Less | Op::Max))));
    }
    false
}

/// The values that a state can take. The grid is laid out in a coordinate that has no ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Domain {
    /// The day does not depend on the state.
    Constant,
    Positive,
    Probability,
    Real,
}

impl Domain {
    /// NaN outside the domain, and infinite at its ends.
    pub(super) fn coordinate(self, state: f64) -> f64 {
        match self {
            Self::Constant => 0.0,
            Self::Positive => state.ln(),
            // A probability may pass its ends by rounding.
            Self::Probability if (-1e-12..=1.0 + 1e-12).contains(&state) => {
                (state.max(0.0) / (1.0 - state).max(0.0)).ln()
            }
            Self::Probability => f64::NAN,
            Self::Real => state.asinh(),
        }
    }

    pub(super) fn state(self, coordinate: f64) -> f64 {
        match self {
            Self::Constant | Self::Positive => coordinate.exp(),
            Self::Probability => 1.0 / (1.0 + (-coordinate).exp()),
            Self::Real => coordinate.sinh(),
        }
    }
}

/// What the transform is of, which fixes the line that it is inverted along.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// Options on a price that is a martingale.
    Price,
    /// The law of the log return, whose exponential need have no mean.
    LogReturn,
}

impl Target {
    /// The real part of the exponent in `E[exp((tilt + iu) x)]`.
    #[inline(always)]
    pub(super) fn tilt(self) -> f64 {
        match self {
            Self::Price => 0.5,
            Self::LogReturn => 0.0,
        }
    }
}

/// A transition with its numbers, and the states that it starts from.
pub struct Walk<'a> {
    pub transition: &'a Day,
    pub parameters: &'a [f64],
    pub tables: &'a [Vec<f64>],
    /// Where the first table holds the shock at even steps of its score: the last score, which is the
    /// negative of the first. None for normal shocks.
    pub last_score: Option<f64>,
    pub domain: Domain,
    pub target: Target,
    pub starts: &'a [f64],
}

/// By state and normal, for one component.
pub(super) struct Outcomes {
    pub weights: Vec<f64>,
    pub returns: Vec<f64>,
    /// `exp(return / 2)`.
    pub roots: Vec<f64>,
    /// The next state's coordinate.
    pub next: Vec<f64>,
}

impl Walk<'_> {
    pub(super) fn check(&self) -> Result<()> {
        let is_inside = |&state: &f64| state.is_finite() && !self.domain.coordinate(state).is_nan();
        ensure!(
            !self.starts.is_empty() && self.starts.iter().all(is_inside),
            Input,
            "the transform needs starting states that the model can have"
        );
        if let Some(last_score) = self.last_score {
            let table = self.tables.first().map_or(&[][..], Vec::as_slice);
            let rises = table.len() > 1 && table.is_sorted() && table[0] < table[table.len() - 1];
            let is_finite = table.iter().chain([&last_score]).all(|value| value.is_finite());
            ensure!(rises && is_finite && last_score > 0.0, Input, "the table of shocks must rise");
        }
        Ok(())
    }

    pub(super) fn shifts(&self, level: Level, parameters: &[f64], states: &[f64]) -> Result<Vec<f64>> {
        let zeros = vec![0.0; states.len()];
        let columns = self.transition.columns(zeros.clone(), zeros, states.to_vec());
        let shifts = self.transition.shift.evaluate(level, parameters, self.tables, &columns)?.remove(0);
        Ok(shifts.into_iter().map(|shift| if shift.is_finite() { shift } else { 0.0 }).collect())
    }

    /// The normals, in order, at which a day from this state has a kink or a step.
    pub(super) fn kinks(&self, level: Level, state: f64, reach: f64) -> Result<Vec<f64>> {
        const SAMPLES: usize = 256;
        const MOST: usize = 12;
        let switches = &self.transition.switches;
        let scan = |low: f64, high: f64| {
            let step = (high - low) / (SAMPLES - 1) as f64;
            let normals: Vec<f64> = (0..SAMPLES).map(|k| low + step * k as f64).collect();
            let count = self.transition.components();
            let branches = (0..count * SAMPLES).map(|k| (k / SAMPLES) as f64).collect();
            let columns =
                self.transition.columns(normals.repeat(count), branches, vec![state; count * SAMPLES]);
            let values = switches.evaluate(level, self.parameters, self.tables, &columns)?;
            let crosses = |k: &usize| {
                values
                    .iter()
                    .flat_map(|row| row.chunks(SAMPLES))
                    .any(|row| (row[*k] < 0.0) != (row[*k + 1] < 0.0))
            };
            let bracket = |k: usize| (normals[k], normals[k + 1]);
            Ok((0..SAMPLES - 1).filter(crosses).map(bracket).collect::<Vec<_>>())
        };
        if switches.outputs() == 0 {
            return Ok(Vec::new());
        }
        let mut brackets = scan(-reach, reach)?;
        for _ in 0..3 {
            brackets.truncate(MOST);
            let finer = brackets.iter().map(|&(low, high)| scan(low, high));
            brackets = finer.collect::<Result<Vec<_>>>()?.concat();
        }
        Ok(brackets.into_iter().take(MOST).map(|(low, high)| (low + high) / 2.0).collect())
    }

    /// By component and value of the second normal. `normals` and `weights` hold equally many for each state.
    ///
    /// An outcome that is not a number has no weight, and one whose next state is none leads to NaN.
    pub(super) fn outcomes(
        &self,
        level: Level,
        parameters: &[f64],
        states: &[f64],
        (normals, weights): (Vec<f64>, &[f64]),
        seconds: &[(f64, f64)],
    ) -> Result<Vec<Outcomes>> {
        let each = normals.len() / states.len();
        let repeated = states.iter().flat_map(|&state| std::iter::repeat_n(state, each)).collect();
        let day = self.transition;
        let mut columns = day.columns(normals, Vec::new(), repeated);
        let component = |(branch, &(second, share)): (usize, &(f64, f64))| {
            day.set_second_normal(&mut columns, second);
            let outputs = day.quadrature.outcomes(level, parameters, self.tables, branch, &mut columns)?;
            let mut returns = outputs[day.quadrature.transition.outputs.log_return].clone();
            let (shares, mut next) = (&outputs[day.chance], self.coordinates(level, &outputs[day.next]));
            let mut weights: Vec<f64> = shares.iter().zip(weights).map(|(a, b)| share * a * b).collect();
            for k in 0..weights.len() {
                if !(weights[k].is_finite() && returns[k] < 700.0 && returns[k] > f64::MIN) {
                    (weights[k], returns[k], next[k]) = (0.0, 0.0, f64::NAN);
                }
            }
            let (halves, mut roots): (Vec<f64>, _) =
                (returns.iter().map(|y| y / 2.0).collect(), returns.clone());
            rows::exp(level, &mut roots, &halves);
            Ok(Outcomes { weights, returns, roots, next })
        };
        let pairs = (0..day.components()).flat_map(|branch| seconds.iter().map(move |one| (branch, one)));
        pairs.map(component).collect()
    }

    fn coordinates(&self, level: Level, states: &[f64]) -> Vec<f64> {
        let mut values = states.to_vec();
        match self.domain {
            Domain::Positive => logarithms(level, &mut values),
            domain => values.iter_mut().for_each(|value| *value = domain.coordinate(*value)),
        }
        values
    }
}

crate::simd::kernel! {
    fn logarithms(values: &mut [f64]) {
        values.iter_mut().for_each(|value| *value = crate::simd::math::log::<FMA>(*value));
    }
}
