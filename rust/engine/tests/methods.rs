//! The transform, least squares, the trinomial and the optimiser, against closed forms and published values.

use pymodels_engine::exercise::vanilla::{self, Schedule, Segment, Vanilla};
use pymodels_engine::exercise::{Claim, Date, LeastSquares};
use pymodels_engine::optimize::{self, Likelihood, Outcome, Search};
use pymodels_engine::random::{Sampling, Scheme};
use pymodels_engine::simd::Level;
use pymodels_engine::simulate::{Dynamics, Simulation};
use pymodels_engine::tape::{Id, Node, Op, Snapshot, Source, Tape};
use pymodels_engine::transform::{Accuracy, Day, Domain, Horizon, Spectrum, Target, Walk};
use pymodels_engine::transition::{Outputs, Transition};
use pymodels_engine::{Runtime, black};

/// A day of constant variance, with the outputs: its return, 1, 0 and the variance.
fn lognormal(variance: f64, inputs: usize) -> Transition {
    let apply = |op, arguments: [Id; 2]| Node::Apply(op, arguments.to_vec());
    let nodes = vec![
        Node::Leaf(Source::Input, 0),
        Node::Constant(variance.sqrt()),
        Node::Constant(-variance / 2.0),
        apply(Op::Mul, [0, 1]),
        apply(Op::Add, [2, 3]),
        Node::Constant(1.0),
        Node::Constant(0.0),
        Node::Constant(variance),
    ];
    Transition {
        tape: Tape { nodes, inputs, outputs: vec![4, 5, 6, 7], ..Tape::default() },
        outputs: Outputs { chance: Some(1), shift: Some(2), next_variance: Some(3), ..Outputs::default() },
        branches: 1,
        draws: Vec::new(),
    }
}

#[test]
fn the_transform_gives_blacks_prices_at_every_level() {
    let day = Day::compile(&lognormal(1e-4, 3)).unwrap();
    let walk = Walk {
        transition: &day,
        parameters: &[],
        tables: &[],
        last_score: None,
        domain: Domain::Constant,
        target: Target::Price,
        starts: &[1e-4],
    };
    let horizons = [1, 21, 504].map(|days| Horizon { days, special: Vec::new(), tolerance: 1e-8 });
    for level in Level::available() {
        let runtime = Runtime::new(level, 2, &|| false);
        let spectrum =
            Spectrum::new(&runtime, &walk, &horizons, Accuracy { order: 0, curvature: false }).unwrap();
        for (at, horizon) in horizons.iter().enumerate() {
            let deviation = (1e-4 * horizon.days as f64).sqrt();
            let strikes = [-2.0, 0.0, 1.5].map(|score| score * deviation);
            let found = spectrum.values(&runtime, &[(at, 0); 3], &strikes, 1, false).unwrap();
            for (estimate, strike) in found[0].iter().zip(strikes) {
                let exact = black::price(1.0, strike.exp(), deviation, strike >= 0.0);
                assert!((estimate.value - exact).abs() < 2e-8, "{} days, {strike}", horizon.days);
            }
        }
    }
}

#[test]
fn least_squares_finds_longstaff_and_schwartzs_first_row() {
    let dynamics = Dynamics::compile(&lognormal(0.04 / 50.0, 1)).unwrap();
    let start = Snapshot { states: vec![0.0], histories: Vec::new() };
    let samplings = [1, 2].map(|seed| Sampling {
        scheme: Scheme::Pseudo,
        seed,
        paths: 1 << 15,
        skipped: 0,
        scrambles: 1,
        antithetic: false,
    });
    let [training, valuation] = [0, 1].map(|k| Simulation {
        dynamics: &dynamics,
        parameters: &[],
        daily: &[],
        tables: &[],
        start: &start,
        sampling: &samplings[k],
        ceiling: None,
    });
    let put = |every: usize| {
        let date = |step: usize| {
            let strike = 40.0 * (-0.06 * step as f64 / 50.0).exp();
            Date {
                cash: 0.0,
                slope: -36.0,
                level: strike,
                cap: strike,
                exercisable: step.is_multiple_of(every),
            }
        };
        Claim::new((0..=50).map(date).collect()).unwrap()
    };
    let method = LeastSquares { training: &training, valuation: &valuation, variance: 1, events_ahead: &[] };
    let found = method.solve(&Runtime::default(), &[put(1), put(50)]).unwrap();
    let premium = found.sums.chunks(2).map(|pair| pair[0] - pair[1]).sum::<f64>() / f64::from(1 << 15);
    let european = black::price(36.0, 40.0 * (-0.06_f64).exp(), 0.2, false);
    assert!((european + premium - 4.4778).abs() < 0.005, "{}", european + premium);
}

fn whole_life(is_american: bool) -> Schedule {
    let only = Segment {
        share: 1.0,
        event_variance: 0.0,
        cash: 0.0,
        fraction: 0.0,
        exercisable: true,
        night: false,
    };
    Schedule { segments: vec![only], exercisable_today: is_american, exercisable_always: is_american }
}

#[test]
fn the_trinomial_values_and_inverts_a_put() {
    let (runtime, schedules) = (Runtime::default(), [false, true].map(whole_life));
    let puts = [0, 1].map(|k| Vanilla {
        sign: -1.0,
        spot: 36.0,
        strike: 40.0,
        years: 1.0,
        rate: 0.06,
        carry: 0.06,
        schedule: &schedules[k],
    });
    let values = vanilla::values(&runtime, &puts, &[0.2; 2], 30.0).unwrap();
    assert!((values[0] - black::price(36.0, 40.0 * (-0.06_f64).exp(), 0.2, false)).abs() < 1e-5);
    // The limit of Longstaff and Schwartz's first row, as exercise becomes continuous.
    assert!((values[1] - 4.48667).abs() < 1e-4);
    for vol in vanilla::implied_vols(&runtime, &puts, &values, 1e-5).unwrap() {
        assert!((vol - 0.2).abs() < 5e-5);
    }
    assert!(vanilla::implied_vols(&runtime, &puts[1..], &[3.9], 1e-5).unwrap()[0].is_nan());
}

/// Of a normal sample in its mean and variance, under the constraint that the mean is at most `largest`.
fn normal_likelihood(parameters: &[f64], largest: f64) -> Likelihood {
    let (mean, variance) = (parameters[0], parameters[1]);
    let mut found = Likelihood {
        value: 0.0,
        gradient: vec![0.0; 2],
        outer_product: vec![0.0; 4],
        constraints: vec![largest - mean],
        constraint_slopes: vec![-1.0, 0.0],
    };
    for error in (0..100).map(|k| f64::from(k % 5) - mean) {
        let scores = [error / variance, (error * error / variance - 1.0) / (2.0 * variance)];
        found.value -= (variance.ln() + error * error / variance) / 2.0;
        (0..2).for_each(|i| found.gradient[i] += scores[i]);
        (0..4).for_each(|i| found.outer_product[i] += scores[i / 2] * scores[i % 2]);
    }
    found
}

#[test]
fn the_optimiser_finds_the_sample_moments_and_says_how_it_ended() {
    let free = [
        Search { index: 0, lower: f64::NEG_INFINITY, upper: f64::INFINITY, in_logs: false },
        Search { index: 1, lower: 0.0, upper: f64::INFINITY, in_logs: true },
    ];
    let search = |start: [f64; 2], largest: f64, iterations| {
        optimize::maximize(&mut |x| Ok(normal_likelihood(x, largest)), &start, &free, iterations).unwrap()
    };
    for (largest, wanted, binding) in [(9.0, [2.0, 2.0], vec![]), (1.0, [1.0, 3.0], vec![0])] {
        let found = search([-3.0, 40.0], largest, 200);
        assert_eq!((found.outcome, found.binding), (Outcome::Converged, binding));
        assert!(found.parameters.iter().zip(wanted).all(|(x, y)| (x - y).abs() < 1e-5));
    }
    assert_eq!(search([-3.0, 40.0], 9.0, 1).outcome, Outcome::IterationLimit);
    assert_eq!(search([f64::NAN, 1.0], 9.0, 200).outcome, Outcome::BadStart);
}
