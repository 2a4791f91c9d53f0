//! Maximum likelihood under bounds and constraints, by sequential quadratic programming.
//!
//! The curvature is the outer product of the scores (BHHH) while the maximum is far, and BFGS
//! updates of it after. Both ignore the units of the parameters, and so does the result.

pub mod quadratic;

use nalgebra::{DMatrix, DVector};

use crate::Result;
use crate::error::ensure;

/// In log-likelihood: a step that promises less than this is about 1e-5 standard errors long.
const TOLERANCE: f64 = 1e-10;
/// At a kink the gradient never vanishes. The search is stuck there once this many trials have been
/// refused while the likelihood rose by less than `PROGRESS`.
const PATIENCE: usize = 8;
const PROGRESS: f64 = 1e-5;
/// Stuck with less than this promised, about 0.1 standard errors, it is at the maximum.
const KINK_TOLERANCE: f64 = 0.01;
/// With more promised it probes without gradients, at these distances in standard errors.
const PROBES: [f64; 3] = [0.5, 0.15, 0.04];
const PROBE_GAIN: f64 = 1e-3;
/// Above this promised gain the maximum counts as far.
const FAR: f64 = 4.0;
const FEASIBLE: f64 = 1e-11;

/// The likelihood and its derivatives by the estimated parameters.
#[derive(Debug, Clone)]
pub struct Likelihood {
    pub value: f64,
    pub gradient: Vec<f64>,
    /// The sum over days of the outer product of the scores, row by row.
    pub outer_product: Vec<f64>,
    pub constraints: Vec<f64>,
    /// For each parameter, the derivative of each constraint.
    pub constraint_slopes: Vec<f64>,
}

type Objective<'a> = &'a mut dyn FnMut(&[f64]) -> Result<Likelihood>;

/// One free parameter.
#[derive(Debug, Clone, Copy)]
pub struct Search {
    pub index: usize,
    pub lower: f64,
    pub upper: f64,
    pub in_logs: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Converged,
    /// The likelihood is not finite at the start.
    BadStart,
    Stalled,
    IterationLimit,
}

#[derive(Debug, Clone)]
pub struct Maximum {
    pub parameters: Vec<f64>,
    pub value: f64,
    pub outcome: Outcome,
    pub evaluations: usize,
    /// The tape's constraints that hold the estimate back.
    pub binding: Vec<usize>,
}

/// What steps in every direction from a point showed.
enum Probed {
    Better(Box<Point>),
    NoBetter,
    /// None of them could be taken, which says nothing of the point.
    Failed,
}

/// The negative log-likelihood around a point in search coordinates.
struct Point {
    x: DVector<f64>,
    cost: f64,
    gradient: DVector<f64>,
    outer_product: DMatrix<f64>,
    /// The tape's constraints, then the finite bounds.
    slack: DVector<f64>,
    normals: DMatrix<f64>,
}

impl Point {
    fn violation(&self) -> f64 {
        self.slack.iter().fold(0.0, |worst, &slack| f64::max(worst, -slack))
    }

    fn merit(&self, penalty: f64) -> f64 {
        self.cost + penalty * self.violation()
    }

    /// With a ridge, for parameters that the data say nothing about here.
    fn curvature(&self) -> DMatrix<f64> {
        let ridge = self.outer_product.diagonal().map(|d| if d > 1e-12 { 1e-9 * d } else { 1.0 });
        &self.outer_product + DMatrix::from_diagonal(&ridge)
    }
}

struct Problem<'a> {
    likelihood: Objective<'a>,
    start: &'a [f64],
    free: &'a [Search],
    /// The coordinate, its limit, and 1 for a lower bound or -1 for an upper.
    bounds: Vec<(usize, f64, f64)>,
    evaluations: usize,
}

impl Search {
    fn coordinate(&self, value: f64) -> f64 {
        if self.in_logs { value.ln() } else { value }
    }
}

impl Problem<'_> {
    fn parameters(&self, x: &DVector<f64>) -> Vec<f64> {
        let mut parameters = self.start.to_vec();
        for (search, &x) in self.free.iter().zip(x) {
            parameters[search.index] =
                if search.in_logs { x.exp() } else { x }.clamp(search.lower, search.upper);
        }
        parameters
    }

    /// None where the likelihood is not finite.
    fn evaluate(&mut self, mut x: DVector<f64>) -> Result<Option<Point>> {
        for &(i, limit, side) in &self.bounds {
            if side * (x[i] - limit) < 0.0 {
                x[i] = limit;
            }
        }
        let parameters = self.parameters(&x);
        self.evaluations += 1;
        let at = (self.likelihood)(&parameters)?;
        let (size, own, all) = (x.len(), at.constraints.len(), at.gradient.len());
        let index = |i: usize| self.free[i].index;
        let stretch = |i: usize| if self.free[i].in_logs { parameters[index(i)] } else { 1.0 };
        let bound_slack = self.bounds.iter().map(|&(i, limit, side)| side * (x[i] - limit));
        let point = Point {
            cost: -at.value,
            gradient: DVector::from_fn(size, |i, _| -at.gradient[index(i)] * stretch(i)),
            outer_product: DMatrix::from_fn(size, size, |i, j| {
                at.outer_product[index(i) * all + index(j)] * stretch(i) * stretch(j)
            }),
            slack: DVector::from_vec(at.constraints.iter().copied().chain(bound_slack).collect()),
            normals: DMatrix::from_fn(size, own + self.bounds.len(), |i, k| match k.checked_sub(own) {
                None => at.constraint_slopes[index(i) * own + k] * stretch(i),
                Some(bound) if self.bounds[bound].0 == i => self.bounds[bound].2,
                Some(_) => 0.0,
            }),
            x,
        };
        let numbers = point.outer_product.iter().chain(&point.slack).chain(&point.normals);
        let finite = numbers.chain([&point.cost]).all(|number| number.is_finite());
        Ok(finite.then_some(point))
    }

    /// Backtracks along `step`, whose merit falls at the rate `promised`.
    fn line_search(
        &mut self,
        from: &Point,
        step: &DVector<f64>,
        promised: f64,
        penalty: f64,
    ) -> Result<Option<Point>> {
        let rounding = 1e-14 * from.cost.abs();
        let mut length = 1.0;
        for _ in 0..if promised > FAR { 30 } else { PATIENCE } {
            match self.evaluate(&from.x + step * length)? {
                Some(trial) => {
                    let change = trial.merit(penalty) - from.merit(penalty);
                    if change <= rounding - 1e-4 * length * promised {
                        return Ok(Some(trial));
                    }
                    length *= (0.5 * length * promised / (change + length * promised)).clamp(0.1, 0.5);
                }
                None => length *= 0.2,
            }
            if length * promised < 0.1 * TOLERANCE {
                break;
            }
        }
        Ok(None)
    }

    /// A clearly better point along the axes of the curvature, if there is one.
    fn probe(&mut self, from: &Point) -> Result<Probed> {
        let (hessian, mut found) = (from.curvature(), Probed::Failed);
        let Some(factor) = hessian.clone().cholesky() else { return Ok(found) };
        for distance in PROBES {
            for axis in factor.l().column_iter() {
                for side in [-distance, distance] {
                    // As a programme, the step slides along any constraint in its way.
                    let step = quadratic::solve(&hessian, &(axis * side), &from.normals, &from.slack);
                    let Some((step, _)) = step else { continue };
                    match self.evaluate(&from.x + step)? {
                        Some(trial)
                            if trial.violation() < FEASIBLE && trial.cost < from.cost - PROBE_GAIN =>
                        {
                            return Ok(Probed::Better(Box::new(trial)));
                        }
                        Some(_) => found = Probed::NoBetter,
                        None => {}
                    }
                }
            }
        }
        Ok(found)
    }

    fn descend(&mut self, mut point: Point, iterations: usize) -> Result<(Point, Outcome, DVector<f64>)> {
        let mut hessian = point.curvature();
        let mut updates = 0;
        let mut penalty = 0.0;
        let mut multipliers = DVector::zeros(point.slack.len());
        let (mut gained, mut refused, mut at_last_restart) = (0.0, 0, f64::INFINITY);
        for iteration in 0..iterations {
            let (mut next, mut promised) = (None, f64::INFINITY);
            if let Some((step, dual)) =
                quadratic::solve(&hessian, &point.gradient, &point.normals, &point.slack)
            {
                multipliers = dual;
                penalty = f64::max(2.0 * multipliers.sum(), 0.5 * penalty);
                promised = penalty * point.violation() - point.gradient.dot(&step);
                if promised.abs() < TOLERANCE && point.violation() < FEASIBLE {
                    point.x += step;
                    return Ok((point, Outcome::Converged, multipliers));
                }
                if promised > 0.0 {
                    let before = self.evaluations;
                    next = self.line_search(&point, &step, promised, penalty)?;
                    refused += self.evaluations - before - 1;
                }
            }
            let has_moved = next.is_some();
            if let Some(next) = next {
                let gain = point.merit(penalty) - next.merit(penalty);
                (gained, refused) = (gained + gain, refused + usize::from(gain < 0.1 * TOLERANCE));
                if gained > PROGRESS {
                    (gained, refused) = (0.0, 0);
                }
                if promised > FAR && iteration < 8 {
                    (hessian, updates) = (next.curvature(), 0);
                } else {
                    let turn =
                        &next.gradient - &point.gradient - (&next.normals - &point.normals) * &multipliers;
                    bfgs(&mut hessian, &(&next.x - &point.x), turn, updates == 0);
                    updates += 1;
                }
                point = next;
            }
            if has_moved && refused < PATIENCE {
                continue;
            }
            (hessian, updates, gained, refused) = (point.curvature(), 0, 0.0, 0);
            let is_feasible = point.violation() < FEASIBLE;
            let promised = quadratic::solve(&hessian, &point.gradient, &point.normals, &point.slack)
                .map_or(f64::INFINITY, |(step, _)| -point.gradient.dot(&step));
            if is_feasible && promised < KINK_TOLERANCE {
                return Ok((point, Outcome::Converged, multipliers));
            }
            // Stuck twice at the same height, the second time from fresh curvature.
            if std::mem::replace(&mut at_last_restart, point.cost) - point.cost < PROBE_GAIN {
                match self.probe(&point)? {
                    Probed::Better(better) => (hessian, point) = (better.curvature(), *better),
                    // Each day at a cusp promises up to 1; much more is a likelihood too rough to trust.
                    Probed::NoBetter if is_feasible && promised < FAR * self.free.len() as f64 => {
                        return Ok((point, Outcome::Converged, multipliers));
                    }
                    _ => return Ok((point, Outcome::Stalled, multipliers)),
                }
            }
        }
        Ok((point, Outcome::IterationLimit, multipliers))
    }
}

/// Powell's damped update, which stays positive definite.
fn bfgs(hessian: &mut DMatrix<f64>, step: &DVector<f64>, mut turn: DVector<f64>, rescale: bool) {
    if rescale {
        // Fat tails inflate the outer product by a roughly common factor.
        let ratio = step.dot(&turn) / step.dot(&(&*hessian * step));
        *hessian *= if ratio.is_finite() { ratio.clamp(0.3, 1.0) } else { 1.0 };
    }
    let expected = &*hessian * step;
    let (assumed, seen) = (step.dot(&expected), step.dot(&turn));
    if assumed > 0.0 {
        if seen < 0.2 * assumed {
            let share = 0.8 * assumed / (assumed - seen);
            turn = turn * share + &expected * (1.0 - share);
        }
        *hessian += &turn * turn.transpose() / step.dot(&turn) - &expected * expected.transpose() / assumed;
    }
}

/// Parameters that are not `free` stay at their start.
pub fn maximize(likelihood: Objective, start: &[f64], free: &[Search], iterations: usize) -> Result<Maximum> {
    let mut bounds = Vec::new();
    for (i, search) in free.iter().enumerate() {
        ensure!(search.lower <= search.upper, Input, "invalid search range {search:?}");
        bounds
            .extend([(i, search.coordinate(search.lower), 1.0), (i, search.coordinate(search.upper), -1.0)]);
    }
    bounds.retain(|(_, limit, _)| limit.is_finite());
    let mut problem = Problem { likelihood, start, free, bounds, evaluations: 0 };
    let x =
        DVector::from_iterator(free.len(), free.iter().map(|search| search.coordinate(start[search.index])));
    let Some(point) = problem.evaluate(x)? else {
        let parameters = start.to_vec();
        return Ok(Maximum {
            parameters,
            value: f64::NEG_INFINITY,
            outcome: Outcome::BadStart,
            evaluations: 1,
            binding: Vec::new(),
        });
    };
    let (point, outcome, multipliers) = problem.descend(point, iterations)?;
    let own = multipliers.len() - problem.bounds.len();
    Ok(Maximum {
        parameters: problem.parameters(&point.x),
        value: -point.cost,
        outcome,
        evaluations: problem.evaluations,
        binding: (0..own).filter(|&k| multipliers[k] > 0.0).collect(),
    })
}
