use super::*;
use crate::simd::Level;
use crate::{Error, Runtime, black};

const VOL: f64 = 0.2;

/// A put on a spot of 36 with a strike of 40, at 6% for a year: Longstaff and Schwartz's first row.
fn put(steps: usize, every: usize) -> Claim {
    let date = |step: usize| {
        let strike = 40.0 * (-0.06 * step as f64 / steps as f64).exp();
        Date { cash: 0.0, slope: -36.0, level: strike, cap: strike, exercisable: step.is_multiple_of(every) }
    };
    Claim::new((0..=steps).map(date).collect()).unwrap()
}

fn european() -> f64 {
    black::price(36.0, 40.0 * (-0.06_f64).exp(), VOL, false)
}

fn crr(steps: usize) -> Tree {
    let (dx, drift) = (VOL / (steps as f64).sqrt(), 0.06 / steps as f64);
    let up = (drift.exp() - (-dx).exp()) / (dx.exp() - (-dx).exp());
    Tree { probabilities: vec![1.0 - up, up], lowest: -dx - drift, spacing: 2.0 * dx }
}

fn normal_grid(steps: usize) -> Grid {
    let sd = VOL / (steps as f64).sqrt();
    let scores = Vec::from_iter((-70..=70).map(|k| f64::from(k) / 10.0));
    let transition = Table {
        outcomes: scores.len(),
        weights: scores.iter().map(|z| (-z * z / 2.0).exp() / 10.0 / std::f64::consts::TAU.sqrt()).collect(),
        returns: scores.iter().map(|z| sd * z - sd * sd / 2.0).collect(),
        states: vec![1.0; scores.len()],
        resolution: 9.0,
    };
    Grid { spacing: sd / 2.0, states: vec![1.0], transitions: vec![transition] }
}

fn whole(claim: Claim) -> Stretch {
    Stretch {
        first: -80,
        nodes: 161,
        start: 0,
        steps: vec![0; claim.steps()],
        end: None,
        keep: vec![0],
        claim,
    }
}

#[test]
fn the_grid_finds_the_bermudan_and_the_european_at_every_level() {
    for level in Level::available() {
        let runtime = Runtime::new(level, 2, &|| false);
        let solved = normal_grid(50).solve(&runtime, &[whole(put(50, 1)), whole(put(50, 50))], true).unwrap();
        assert!((solved[0].holding[80] - 4.4778).abs() < 1e-4);
        assert!((solved[1].holding[80] - european()).abs() < 1e-5);
        assert_eq!(solved[0].regions[25][0], 0.0);
        assert!(solved[1].regions[25][1].is_nan());
    }
}

#[test]
fn the_binomial_sum_is_the_induction() {
    let (runtime, claims) = (Runtime::default(), [put(3000, 3000)]);
    let [summed, rolled] = [false, true].map(|regions| crr(3000).solve(&runtime, &claims, regions).unwrap());
    for (a, b) in summed[0].holding.iter().zip(&rolled[0].holding) {
        assert!((a - b).abs() < 1e-10);
    }
    assert!((summed[0].holding[1] - european()).abs() < 1e-3);
}

#[test]
fn an_induction_goes_on_from_a_layer_on_a_finer_grid() {
    let (runtime, coarse) = (Runtime::default(), normal_grid(50));
    let later = Stretch { start: 5, steps: vec![0; 45], keep: vec![5], ..whole(put(50, 1)) };
    let values = coarse.solve(&runtime, &[later], false).unwrap().remove(0).holding;
    let end = Some(Layer { lowest: -80.0 * coarse.spacing, spacing: coarse.spacing, nodes: 161, values });
    let fine = Grid { spacing: coarse.spacing / 3.0, ..coarse };
    let solved = fine.solve(&runtime, &[Stretch { steps: vec![0; 5], end, ..whole(put(50, 1)) }], false);
    assert!((solved.unwrap()[0].holding[80] - 4.4778).abs() < 1e-4);
}

#[test]
fn malformed_and_oversized_grids_are_refused() {
    let solve = |grid: Grid, stretch| grid.solve(&Runtime::default(), &[stretch], false);
    let sound = || whole(put(50, 1));
    for stretch in [
        Stretch { steps: vec![0; 49], ..sound() },
        Stretch { steps: vec![1; 50], ..sound() },
        Stretch { keep: vec![50], ..sound() },
    ] {
        assert!(matches!(solve(normal_grid(50), stretch), Err(Error::Input(_))));
    }
    assert!(matches!(solve(normal_grid(50), Stretch { nodes: usize::MAX, ..sound() }), Err(Error::Limit(_))));
    assert!(matches!(solve(Grid { spacing: 1e-300, ..normal_grid(50) }, sound()), Err(Error::Limit(_))));
    let mut grid = normal_grid(50);
    grid.transitions[0].states[3] = f64::NAN;
    assert!(matches!(solve(grid, sound()), Err(Error::Numerical(_))));
}

#[test]
fn skipping_unlikely_nodes_changes_nothing() {
    let call = |date: &Date| Date { slope: date.level, level: -36.0, cap: f64::INFINITY, ..*date };
    let claims = [put(3000, 1), Claim::new(put(3000, 1).0.iter().map(call).collect()).unwrap()];
    let wild =
        Tree { probabilities: vec![6.0 / 11.0, 5.0 / 11.0], lowest: -(1.2_f64.ln()), spacing: 1.44_f64.ln() };
    for tree in [crr(3000), wild] {
        // Asking for the regions makes the tree visit every node.
        let [some, all] =
            [false, true].map(|regions| tree.solve(&Runtime::default(), &claims, regions).unwrap());
        for (a, b) in some.iter().zip(&all) {
            assert!((a.holding[1] - b.holding[1]).abs() < 1e-11);
        }
    }
}
