//! Finer grids and more frequencies, until two grids agree within the tolerances.

use super::day::{Target, Walk};
use super::inversion::{Curve, Errors};
use super::operator::{Grid, Operator};
use super::panel::{Complex, POINTS, Panel};
use super::states::Visits;
use super::{Accuracy, Horizon};
use crate::error::ensure;
use crate::{Result, Runtime, limits};

/// At level 0, measured over many models. Each level divides it by 8.
const USUAL_ERROR: f64 = 5e-5;
const LAST_LEVEL: i32 = 9;
/// In the nanoseconds of [`Operator::cost`]: what a level may take, and what is worth a thread.
const BUDGET: f64 = 5e8;
const WORTH_A_THREAD: f64 = 1e6;
/// The shares of a tolerance that go to the polynomials, and to the frequencies left out.
const POLYNOMIAL_SHARE: f64 = 0.25;
const TAIL_SHARE: f64 = 0.02;

/// The horizons that one pair of grids has settled, in order.
#[derive(Clone)]
pub(super) struct Stage {
    pub starts: usize,
    target: Target,
    accuracy: Accuracy,
    level: i32,
    horizons: Vec<Horizon>,
    grids: [Grid; 2],
    panels: Vec<Panel>,
    /// By panel, then by horizon and start.
    fine: Vec<Vec<Complex>>,
    coarse: Vec<Vec<Complex>>,
}

/// The stages in the order of their horizons, which come sorted.
///
/// Short horizons may need a fine grid, and long ones make it costly, so the long ones leave first.
pub(super) fn stages(
    runtime: &Runtime,
    walk: &Walk,
    mut horizons: Vec<Horizon>,
    accuracy: Accuracy,
) -> Result<Vec<Stage>> {
    let mut days = horizons[horizons.len() - 1].days;
    let mut visits = Visits::new(runtime.level, walk, days)?;
    let variance = visits.variance;
    ensure!(variance > 0.0, Numerical, "the returns have no variance");
    let strictest = horizons.iter().map(|one| one.tolerance).fold(f64::MAX, f64::min);
    let mut level = ((3e-5 / strictest).log(8.0).ceil() as i32).clamp(0, 3);
    // The shortest horizon has died away by about ten times its first frequency.
    let (first, doublings) = (1.5 / variance.sqrt(), (days as f64 / horizons[0].days as f64).log(4.0) + 3.0);
    let edge = |k: i32| if k == 0 { 0.0 } else { first * 2f64.powi(k - 1) };
    let mut panels: Vec<Panel> =
        (0..=doublings as i32).map(|k| Panel { low: edge(k), high: edge(k + 1) }).collect();

    let (mut stages, mut earlier) = (Vec::new(), None::<Stage>);
    loop {
        let coarse_grid =
            earlier.as_ref().map_or_else(|| Grid::new(walk, &visits, level - 1), |one| one.grids[0].clone());
        let mut stage = Stage {
            starts: walk.starts.len(),
            target: walk.target,
            accuracy,
            level,
            horizons,
            grids: [Grid::new(walk, &visits, level), coarse_grid],
            panels,
            fine: Vec::new(),
            coarse: Vec::new(),
        };
        let cost = stage.resolve(runtime, walk, 24 + 24 * level as usize)?;
        let known = earlier.map(|earlier| (earlier.panels, earlier.fine)).unwrap_or_default();
        stage.coarse = stage.solve(
            runtime,
            &Operator::new(runtime.level, walk, &stage.grids[1], &stage.horizons)?,
            known,
        )?;

        let is_last = level == LAST_LEVEL || cost > BUDGET / 2.0;
        let unsettled = if is_last { 0 } else { stage.unsettled(runtime) };
        if unsettled < stage.len() {
            stages.push(stage.part(unsettled..stage.len()));
        }
        if unsettled == 0 {
            stages.reverse();
            return Ok(stages);
        }
        let left = stage.part(0..unsettled);
        (horizons, panels, level) = (left.horizons.clone(), left.panels.clone(), level + 1);
        if 4 * horizons[unsettled - 1].days < days {
            days = horizons[unsettled - 1].days;
            visits = Visits::new(runtime.level, walk, days)?;
        }
        earlier = Some(left);
    }
}

impl Stage {
    pub fn len(&self) -> usize {
        self.horizons.len()
    }

    pub fn curve(&self, horizon: usize, start: usize) -> Curve<'_> {
        let at = horizon * self.starts + start;
        let coarse = if self.coarse.is_empty() { &self.fine } else { &self.coarse };
        Curve {
            target: self.target,
            days: self.horizons[horizon].days,
            usual_error: USUAL_ERROR * 8f64.powi(-self.level),
            panels: &self.panels,
            fine: self.fine.iter().map(|values| &values[at]).collect(),
            coarse: coarse.iter().map(|values| &values[at]).collect(),
        }
    }

    pub fn moved(&self, runtime: &Runtime, walk: &Walk) -> Result<Self> {
        let [fine, coarse] =
            self.grids.each_ref().map(|grid| self.again(runtime, walk, grid, &self.horizons));
        Ok(Self { fine: fine?, coarse: coarse?, ..self.clone() })
    }

    /// By panel, then by horizon and start: another walk's transform on the coarser grid.
    pub fn rough(&self, runtime: &Runtime, walk: &Walk, horizons: &[Horizon]) -> Result<Vec<Vec<Complex>>> {
        self.again(runtime, walk, &self.grids[1], horizons)
    }

    fn again(
        &self,
        runtime: &Runtime,
        walk: &Walk,
        grid: &Grid,
        horizons: &[Horizon],
    ) -> Result<Vec<Vec<Complex>>> {
        let is_alike = walk.starts.len() == self.starts && walk.target == self.target;
        ensure!(is_alike, Input, "a moved walk needs the same target and as many starts");
        self.solve(runtime, &Operator::new(runtime.level, walk, grid, horizons)?, Default::default())
    }

    fn part(&self, horizons: std::ops::Range<usize>) -> Self {
        let cut = |panels: &[Vec<Complex>]| {
            panels
                .iter()
                .map(|values| values[horizons.start * self.starts..horizons.end * self.starts].to_vec())
                .collect()
        };
        Self {
            horizons: self.horizons[horizons.clone()].to_vec(),
            grids: self.grids.clone(),
            panels: self.panels.clone(),
            fine: cut(&self.fine),
            coarse: cut(&self.coarse),
            ..*self
        }
    }

    /// The transform on each panel. Those that are `known` already are not solved again.
    fn solve(
        &self,
        runtime: &Runtime,
        operator: &Operator,
        known: (Vec<Panel>, Vec<Vec<Complex>>),
    ) -> Result<Vec<Vec<Complex>>> {
        let strictest = self.horizons.iter().map(|one| one.tolerance).fold(1e-5, f64::min);
        // For two grids, and a copy of each while a stage is split.
        limits::room_for(4 * 2 * POINTS * self.panels.len() * self.len() * self.starts)?;
        let alone = runtime.alone();
        let missing = self.panels.iter().filter(|panel| !known.0.contains(panel)).count();
        let cost = missing as f64 * operator.cost();
        let runtime = if cost < WORTH_A_THREAD { &alone } else { runtime };
        runtime.map(
            self.panels.len(),
            || (),
            |_, index| {
                let panel = self.panels[index];
                match known.0.iter().position(|&other| other == panel) {
                    Some(at) => Ok(known.1[at].clone()),
                    None => {
                        let weight = if self.accuracy.order == 0 { panel.low.max(1.0) } else { 1.0 };
                        let room = if self.accuracy.curvature { 1e-5 } else { 1e-3 };
                        operator.transform(runtime, panel, room * strictest * weight)
                    }
                }
            },
        )
    }

    /// Solves the fine grid, and splits and adds panels until they hold the transform or are `most`.
    /// Returns the cost.
    fn resolve(&mut self, runtime: &Runtime, walk: &Walk, most: usize) -> Result<f64> {
        let operator = Operator::new(runtime.level, walk, &self.grids[0], &self.horizons)?;
        let cost = operator.cost();
        let mut known = Default::default();
        loop {
            self.fine = self.solve(runtime, &operator, known)?;
            let count = self.panels.len();
            let (mut is_rough, mut is_short) = (vec![false; count], false);
            for errors in (0..self.len()).flat_map(|horizon| self.errors(runtime, horizon)) {
                is_short |= errors[count - 1].tail > TAIL_SHARE;
                if errors.iter().map(|one| one.polynomial).sum::<f64>() > POLYNOMIAL_SHARE {
                    let worst = errors.iter().map(|one| one.polynomial).fold(0.0, f64::max);
                    let allowed = (POLYNOMIAL_SHARE / count as f64).max(worst / 8.0);
                    is_rough
                        .iter_mut()
                        .zip(&errors)
                        .for_each(|(rough, one)| *rough |= one.polynomial > allowed);
                }
            }
            let mut panels = Vec::new();
            for (&panel, is_rough) in self.panels.iter().zip(is_rough) {
                if is_rough { panels.extend(panel.halves()) } else { panels.push(panel) }
            }
            let top = self.panels[count - 1].high;
            panels.extend(is_short.then_some(Panel { low: top, high: 2.0 * top }));
            if panels.len() == count || count >= most || cost * count as f64 > BUDGET {
                return Ok(cost * count as f64);
            }
            known = (std::mem::replace(&mut self.panels, panels), std::mem::take(&mut self.fine));
        }
    }

    /// By start and panel, as shares of the horizon's tolerance.
    fn errors(&self, runtime: &Runtime, horizon: usize) -> impl Iterator<Item = Vec<Errors>> {
        let (level, Accuracy { order, curvature }) = (runtime.level, self.accuracy);
        (0..self.starts).map(move |start| {
            let curve = self.curve(horizon, start);
            let (control, scale) = (curve.control(), 1.0 / self.horizons[horizon].tolerance);
            let mut total = vec![Errors::default(); self.panels.len()];
            total[0].grid = scale * curve.least_error(control, order);
            // Over a few days a density may be too rough for any grid, and it is not worth the finest.
            let is_smooth = curve.days > 3 || self.level <= 3;
            let higher =
                (curvature && is_smooth).then_some((order + 2, scale * control.variance.min(1.0) / 16.0));
            for (order, scale) in [(order, scale)].into_iter().chain(higher) {
                for (total, errors) in total.iter_mut().zip(curve.errors(level, control, order)) {
                    total.grid += scale * errors.grid;
                    total.polynomial += scale * errors.polynomial;
                    total.faded += scale * errors.faded;
                    total.tail += scale * errors.tail;
                }
            }
            total
        })
    }

    /// How many of the first horizons go on to a finer grid.
    fn unsettled(&self, runtime: &Runtime) -> usize {
        let is_met = |errors: Vec<Errors>| {
            errors.iter().map(|one| one.grid + one.faded + one.polynomial).sum::<f64>()
                + errors[errors.len() - 1].tail
                < 0.95
        };
        let Some(mut last) = (0..self.len()).rfind(|&horizon| !self.errors(runtime, horizon).all(is_met))
        else {
            return 0;
        };
        // Neighbouring days share a grid, as their difference is theta.
        while last + 1 < self.len() && self.horizons[last + 1].days <= self.horizons[last].days + 1 {
            last += 1;
        }
        last + 1
    }
}
