//! The days to each horizon on one grid of states, for a panel of frequencies at a time.

use super::Horizon;
use super::day::Walk;
use super::interpolation::Interpolation;
use super::matrix::{Row, largest, matrix, multiply};
use super::panel::{Complex, Panel};
use super::shocks::Rule;
use super::states::Visits;
use crate::error::ensure;
use crate::simd::Level;
use crate::{Result, Runtime};

/// From one level to the next, spacings shrink by this and errors by about its eighth power.
const REFINEMENT: f64 = 1.3;
/// At a fineness of 1: the frequency, per standard deviation of a day, that the quadrature can follow.
const BANDWIDTH: f64 = 6.0;

/// All that is chosen about one discretisation. It does not move with the parameters, so prices on it
/// are smooth in them.
#[derive(Clone)]
pub(super) struct Grid {
    fineness: f64,
    neglected: f64,
    centre: f64,
    /// The values of a second normal, with their weights.
    seconds: Vec<(f64, f64)>,
    /// Coordinates, each with the visits expected beyond it.
    nodes: Vec<(f64, f64)>,
}

impl Grid {
    pub fn new(walk: &Walk, visits: &Visits, level: i32) -> Self {
        let (fineness, neglected) = (REFINEMENT.powi(level), 5e-4 * REFINEMENT.powi(-8 * level));
        let nodes = visits.nodes(walk.domain, fineness, neglected);
        let seconds = walk.transition.second_normals((4 + level) as usize);
        Self { fineness, neglected, centre: walk.domain.state(visits.median()), seconds, nodes }
    }
}

/// One kind of day: from the nodes, and from the starts. Either is empty if no horizon needs it.
struct Matrices {
    later: Vec<Row>,
    first: Vec<Row>,
}

/// The steps to one horizon. The transform runs backward, so routes that end alike share the ordinary days
/// before that end.
struct Route {
    horizon: usize,
    /// The kind of the last step, if that is special and not the first too.
    closing: Option<usize>,
    ordinary: usize,
    /// The kind of each day before those, from the first on.
    kinds: Vec<usize>,
}

pub(super) struct Operator {
    /// The ordinary day, and then the special ones.
    days: Vec<Matrices>,
    /// By their closing step, and then by their ordinary days.
    routes: Vec<Route>,
    size: usize,
    starts: usize,
    bandwidth: f64,
}

impl Operator {
    pub fn new(level: Level, walk: &Walk, grid: &Grid, horizons: &[Horizon]) -> Result<Self> {
        let (settings, routes) = routes(horizons)?;
        let rule = Rule::new(level, walk, grid.centre, grid.fineness)?;
        let interpolation = Interpolation::new(grid.nodes.iter().map(|&(x, _)| x).collect());
        let rows = |parameters: &[f64], states: &[f64], cutoff: &dyn Fn(usize) -> f64| -> Result<Vec<Row>> {
            let (normals, weights) = rule.for_shifts(level, &walk.shifts(level, parameters, states)?);
            let each = normals.len() / states.len();
            let outcomes = walk.outcomes(level, parameters, states, (normals, &weights), &grid.seconds)?;
            let row = |(k, &state): (usize, &f64)| {
                let own = walk.domain.coordinate(state);
                Row::new(walk.target, &outcomes, k * each..(k + 1) * each, &interpolation, own, cutoff(k))
            };
            Ok(states.iter().enumerate().map(row).collect())
        };
        let states: Vec<f64> = interpolation.nodes.iter().map(|&x| walk.domain.state(x)).collect();
        let cutoff = |row: usize| 0.02 * grid.neglected / grid.nodes[row].1.max(1.0);
        let day = |(kind, settings): (usize, &[f64])| {
            let parameters = [&walk.parameters[..walk.parameters.len() - settings.len()], settings].concat();
            let is_later = |route: &Route| {
                (kind == 0 && route.ordinary > 0)
                    || route.closing == Some(kind)
                    || route.kinds[1..].contains(&kind)
            };
            let is_first = |route: &Route| route.kinds[0] == kind;
            Ok(Matrices {
                later: if routes.iter().any(is_later) {
                    rows(&parameters, &states, &cutoff)?
                } else {
                    Vec::new()
                },
                first: if routes.iter().any(is_first) {
                    rows(&parameters, walk.starts, &|_| 0.0)?
                } else {
                    Vec::new()
                },
            })
        };
        let days = settings.into_iter().enumerate().map(day).collect::<Result<_>>()?;
        Ok(Self {
            days,
            routes,
            size: states.len(),
            starts: walk.starts.len(),
            bandwidth: BANDWIDTH * grid.fineness,
        })
    }

    /// Roughly the nanoseconds that one panel takes.
    pub fn cost(&self) -> f64 {
        let entries = |day: &Matrices| day.later.iter().map(|row| row.band.len()).sum::<usize>();
        let entries = self.days.iter().map(entries).max().unwrap_or(0);
        let alike = self.routes.chunk_by(|a, b| a.closing == b.closing);
        let steps = alike.map(|routes| routes[routes.len() - 1].ordinary).sum::<usize>()
            + self.routes.iter().map(|route| route.kinds.len()).sum::<usize>();
        let rows = self.days.iter().flat_map(|day| day.later.iter().chain(&day.first));
        let outcomes: usize = rows.flat_map(|row| &row.components).map(|one| one.outcomes.len()).sum();
        1.5 * (entries * steps) as f64 + 20.0 * outcomes as f64
    }

    /// `E[exp((tilt + iu) x)]` at the panel's frequencies, by horizon and start.
    ///
    /// Once all values are below `negligible`, they count as zero.
    pub fn transform(&self, runtime: &Runtime, panel: Panel, negligible: f64) -> Result<Vec<Complex>> {
        let (level, u) = (runtime.level, panel.nodes());
        let of = |rows: &[Row]| matrix(level, rows, self.size, &u, self.bandwidth);
        let (later, first): (Vec<_>, Vec<_>) =
            self.days.iter().map(|day| (of(&day.later), of(&day.first))).unzip();
        let pairs = |value: Complex, count: usize| vec![[value; 2]; count.div_ceil(2)];
        let mut spare = pairs(Complex::ZERO, self.size);
        // False once the values have died away.
        let mut step =
            |values: &mut Vec<[Complex; 2]>, kinds: &mut dyn Iterator<Item = usize>| -> Result<bool> {
                for (count, kind) in kinds.enumerate() {
                    multiply(level, &later[kind], values.as_flattened(), &mut spare);
                    std::mem::swap(values, &mut spare);
                    if count % 16 == 1 && largest(level, values.as_flattened()) < negligible {
                        return Ok(false);
                    } else if count % 256 == 255 {
                        runtime.checkpoint()?;
                    }
                }
                Ok(true)
            };
        let (mut own, mut from_starts) = (Vec::new(), pairs(Complex::ZERO, self.starts));
        let mut results = vec![Complex::ZERO; self.routes.len() * self.starts];
        for alike in self.routes.chunk_by(|a, b| a.closing == b.closing) {
            let (mut shared, mut done) = (pairs(Complex::ONE, self.size), 0);
            step(&mut shared, &mut alike[0].closing.into_iter())?;
            for route in alike {
                if !step(&mut shared, &mut std::iter::repeat_n(0, route.ordinary - done))? {
                    break;
                }
                done = route.ordinary;
                own.clone_from(&shared);
                if step(&mut own, &mut route.kinds[1..].iter().rev().copied())? {
                    multiply(level, &first[route.kinds[0]], own.as_flattened(), &mut from_starts);
                    results[route.horizon * self.starts..][..self.starts]
                        .copy_from_slice(&from_starts.as_flattened()[..self.starts]);
                }
            }
        }
        Ok(results)
    }
}

/// The settings of each kind of day, and the routes in order.
fn routes(horizons: &[Horizon]) -> Result<(Vec<&[f64]>, Vec<Route>)> {
    const MOST_KINDS: usize = 64;
    let (mut settings, mut routes): (Vec<&[f64]>, _) = (vec![&[]], Vec::new());
    for (index, horizon) in horizons.iter().enumerate() {
        let mut kinds = vec![0; horizon.special.last().map_or(1, |last| last.day)];
        for special in &horizon.special {
            kinds[special.day - 1] =
                settings.iter().position(|&known| known == special.settings).unwrap_or(settings.len());
            if kinds[special.day - 1] == settings.len() {
                ensure!(
                    settings.len() < MOST_KINDS,
                    Limit,
                    "the transform takes at most {MOST_KINDS} kinds of day; simulate instead"
                );
                settings.push(&special.settings);
            }
        }
        let closing = if kinds.len() == horizon.days && horizon.days > 1 { kinds.pop() } else { None };
        kinds.truncate(kinds.iter().rposition(|&kind| kind != 0).map_or(1, |last| last + 1));
        let ordinary = horizon.days - kinds.len() - usize::from(closing.is_some());
        routes.push(Route { horizon: index, closing, ordinary, kinds });
    }
    routes.sort_by_key(|route| (route.closing, route.ordinary));
    Ok((settings, routes))
}
