//! Quadrature over a day's shock, in panels whose edges include the recursion's kinks.

use std::f64::consts::TAU;

use super::day::Walk;
use super::panel::{CARDINALS, POINTS, Panel, Points, WEIGHTS, legendre, points};
use crate::Result;
use crate::simd::math::{exp, normal_cdf};
use crate::simd::{Level, kernel};

/// Normals beyond this have a probability of 3e-12.
const REACH: f64 = 7.0;
/// The widths of the central panels at a fineness of 1, in standard deviations.
const NORMAL_WIDTH: f64 = 2.2;
const TABULATED_WIDTH: f64 = 1.6;

/// The same shocks serve every state. Only their weights move, with the state's shift.
pub(super) enum Rule {
    Normal {
        normals: Vec<f64>,
        weights: Vec<f64>,
        shift: f64,
    },
    /// A table may be rough, as resampled shocks are, but the day is smooth in the shock itself. So a
    /// node's weight is the mean, over the table's cells, of the polynomial that picks it out.
    Tabulated {
        /// The score of each node.
        scores: Vec<f64>,
        cells: Vec<Cells>,
        last_score: f64,
    },
}

/// The cells of a table that lie in one panel, and empty ones up to a whole number of vectors.
#[derive(Default)]
pub(super) struct Cells {
    scores: Vec<f64>,
    widths: Vec<f64>,
    /// Where the shock is in the panel, from -1 to 1.
    places: Vec<f64>,
}

impl Rule {
    /// `centre` is a typical state, whose kinks are taken for those of all.
    pub fn new(level: Level, walk: &Walk, centre: f64, fineness: f64) -> Result<Self> {
        let shift = walk.shifts(level, walk.parameters, &[centre])?[0];
        let mut kinks = walk.kinks(level, centre, REACH)?;
        if walk.transition.has_cusp {
            let near = 0.3 / fineness.powi(4);
            kinks = kinks.iter().flat_map(|kink| [kink - near, *kink, kink + near]).collect();
            kinks.sort_by(f64::total_cmp);
        }
        Ok(match walk.last_score {
            None => Self::normal(&kinks, shift, fineness),
            Some(last_score) => {
                let kinks: Vec<f64> = kinks.iter().map(|normal| normal - shift).collect();
                Self::tabulated(&Table { shocks: &walk.tables[0], last_score }, &kinks, fineness)
            }
        })
    }

    fn normal(kinks: &[f64], shift: f64, fineness: f64) -> Self {
        let width = |normal: f64| NORMAL_WIDTH * (normal * normal / 20.0).exp().min(1.7) / fineness;
        let (mut normals, mut weights) = (Vec::new(), Vec::new());
        for panel in panels(REACH, kinks, |normal| normal, width) {
            for (normal, weight) in panel.nodes().into_iter().zip(WEIGHTS) {
                normals.push(normal);
                weights.push(weight * panel.half_width() * (-normal * normal / 2.0).exp());
            }
        }
        Self::Normal { normals, weights, shift }
    }

    fn tabulated(table: &Table, kinks: &[f64], fineness: f64) -> Self {
        let width = |score: f64| {
            (TABULATED_WIDTH * (score * score / 20.0).exp()).max(0.6 * table.shock(score).abs()) / fineness
        };
        let panels = panels(table.last_score, kinks, |score| table.shock(score), width);
        let scores = panels.iter().flat_map(|panel| panel.nodes()).map(|shock| table.score(shock)).collect();
        let mut cells: Vec<Cells> = panels.iter().map(|_| Cells::default()).collect();
        let mut index = 0;
        let mut add = |low: f64, high: f64| {
            let (score, shock) = ((low + high) / 2.0, table.shock((low + high) / 2.0));
            while index + 1 < panels.len() && shock > panels[index].high {
                index += 1;
            }
            cells[index].scores.push(score);
            cells[index].widths.push(high - low);
            cells[index].places.push((shock - panels[index].middle()) / panels[index].half_width());
        };
        let mut cuts = kinks.iter().filter(|kink| kink.abs() < table.last_score).peekable();
        let (mut low, step) = (-table.last_score, table.step());
        for cell in 1..table.shocks.len() {
            let high = cell as f64 * step - table.last_score;
            while let Some(&kink) = cuts.next_if(|&&kink| kink < high) {
                add(low, kink);
                low = kink;
            }
            add(low, high);
            low = high;
        }
        for values in cells.iter_mut().flat_map(|one| [&mut one.scores, &mut one.widths, &mut one.places]) {
            values.resize(values.len().next_multiple_of(POINTS), 0.0);
        }
        Self::Tabulated { scores, cells, last_score: table.last_score }
    }

    /// The normals and their weights, one state after another.
    pub fn for_shifts(&self, level: Level, shifts: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut normals, mut weights, mut last) =
            (Vec::new(), Vec::new(), (f64::NAN, Vec::new(), Vec::new()));
        for &shift in shifts {
            if shift != last.0 {
                let (normals, mut weights) = self.shifted(level, shift);
                let total: f64 = weights.iter().sum();
                weights.iter_mut().for_each(|weight| *weight /= total);
                last = (shift, normals, weights);
            }
            normals.extend(&last.1);
            weights.extend(&last.2);
        }
        (normals, weights)
    }

    fn shifted(&self, level: Level, shift: f64) -> (Vec<f64>, Vec<f64>) {
        match self {
            Self::Normal { normals, weights, shift: central } => {
                // The nodes follow the kinks only so far as they still cover the normal.
                let moved = (shift - central).clamp(-1.0, 1.0);
                let weights =
                    normals.iter().zip(weights).map(|(normal, weight)| weight * (-moved * normal).exp());
                (normals.iter().map(|normal| normal + moved).collect(), weights.collect())
            }
            Self::Tabulated { scores, cells, last_score } => {
                let mut moments: Vec<Points> =
                    cells.iter().map(|cells| moments(level, cells, shift)).collect();
                // Shocks are capped, so each end of the table has the mass that lies beyond it.
                for (index, side) in [(0, -1.0), (cells.len() - 1, 1.0)] {
                    let mass = normal_cdf(-last_score - side * shift) * TAU.sqrt();
                    moments[index].iter_mut().zip(legendre(side)).for_each(|(sum, term)| *sum += mass * term);
                }
                let dot = |a: &Points, b: &Points| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
                let weights = moments.iter().flat_map(|sums| CARDINALS.iter().map(|one| dot(one, sums)));
                (scores.iter().map(|score| score + shift).collect(), weights.collect())
            }
        }
    }
}

kernel! {
    /// The integrals of the Legendre polynomials over the cells, against the unscaled normal density.
    fn moments(cells: &Cells, shift: f64) -> Points {
        let mut sums = [[0.0; POINTS]; POINTS];
        let [scores, widths, places] = [&cells.scores, &cells.widths, &cells.places].map(|all| all.as_chunks::<POINTS>().0);
        for ((scores, widths), places) in scores.iter().zip(widths).zip(places) {
            let mut terms = [[0.0; POINTS]; POINTS];
            for k in 0..POINTS {
                terms[0][k] = widths[k] * exp::<FMA>(-(scores[k] + shift) * (scores[k] + shift) / 2.0);
            }
            terms[1] = points(|k| terms[0][k] * places[k]);
            for degree in 2..POINTS {
                let share = 1.0 - 1.0 / degree as f64;
                terms[degree] = points(|k| (1.0 + share) * places[k] * terms[degree - 1][k] - share * terms[degree - 2][k]);
            }
            for (sums, terms) in sums.iter_mut().zip(&terms) {
                *sums = points(|k| sums[k] + terms[k]);
            }
        }
        sums.map(|lanes| lanes.iter().sum())
    }
}

struct Table<'a> {
    shocks: &'a [f64],
    last_score: f64,
}

impl Table<'_> {
    fn step(&self) -> f64 {
        2.0 * self.last_score / (self.shocks.len() - 1) as f64
    }

    #[inline]
    fn shock(&self, score: f64) -> f64 {
        let position = ((score + self.last_score) / self.step()).max(0.0);
        let cell = (position as usize).min(self.shocks.len() - 2);
        self.shocks[cell] + (position - cell as f64).min(1.0) * (self.shocks[cell + 1] - self.shocks[cell])
    }

    /// Of a shock strictly between the first and the last.
    fn score(&self, shock: f64) -> f64 {
        let cell = self.shocks.partition_point(|&value| value < shock).clamp(1, self.shocks.len() - 1) - 1;
        let share = (shock - self.shocks[cell]) / (self.shocks[cell + 1] - self.shocks[cell]);
        (cell as f64 + share) * self.step() - self.last_score
    }
}

/// Panels of shocks, over the scores within `reach`. Kinks and widths are given by score.
fn panels(reach: f64, kinks: &[f64], shock: impl Fn(f64) -> f64, width: impl Fn(f64) -> f64) -> Vec<Panel> {
    const STEPS: usize = 32;
    let mut ends: Vec<f64> = kinks.iter().copied().filter(|kink| kink.abs() < reach).collect();
    ends.extend(ends.iter().all(|kink| kink.abs() > 1.0).then_some(0.0));
    ends.extend([-reach, reach]);
    ends.sort_by(f64::total_cmp);
    let mut edges: Vec<f64> = ends.iter().map(|&score| shock(score)).collect();
    for pair in ends.windows(2) {
        // Outward, with what is left over at the far end. Even parts could be the same on two grids, whose
        // gap would then hide their error.
        let (inner, outer) =
            if pair[0].abs() < pair[1].abs() { (pair[0], pair[1]) } else { (pair[1], pair[0]) };
        let score = |step: f64| inner + (outer - inner) * step / STEPS as f64;
        let shocks: Vec<f64> = (0..=STEPS).map(|step| shock(score(step as f64))).collect();
        let mut lengths = vec![0.0];
        for step in 0..STEPS {
            let length = (shocks[step + 1] - shocks[step]).abs() / width(score(step as f64 + 0.5));
            lengths.push(lengths[step] + length);
        }
        let spare = if outer.abs() == reach { 0.5 } else { 0.1 };
        for edge in 1..(lengths[STEPS] - spare).ceil().min(1000.0) as usize {
            let step = lengths.partition_point(|&length| length < edge as f64) - 1;
            let share = (edge as f64 - lengths[step]) / (lengths[step + 1] - lengths[step]);
            edges.push(shocks[step] + share * (shocks[step + 1] - shocks[step]));
        }
    }
    edges.sort_by(f64::total_cmp);
    edges.dedup();
    edges.windows(2).map(|pair| Panel { low: pair[0], high: pair[1] }).collect()
}
