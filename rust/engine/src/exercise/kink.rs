//! The kink that a chance to exercise leaves between two nodes.

/// Nodes that are searched at once for a change of sign.
const RUN: usize = 16;

/// Where four evenly spaced values cross zero between the middle two, as a share of that cell,
/// with the slope and the curvature there.
pub fn crossing([a, b, c, d]: [f64; 4]) -> (f64, f64, f64) {
    let curvature = (a - b - c + d) / 2.0;
    let slope = |at: f64| c - b + curvature * (at - 0.5);
    let straight = b / (b - c);
    if curvature.abs() >= (c - b).abs() {
        return (straight, c - b, 0.0);
    }
    let at = (straight - curvature / 2.0 * straight * (straight - 1.0) / slope(straight)).clamp(0.0, 1.0);
    (at, slope(at), curvature)
}

/// Takes the better of holding and exercising, given the gain from exercising at each node.
///
/// A sum over the nodes would integrate the kink with an error that jumps about with the grid. Its
/// Euler-Maclaurin terms are added to the two nodes beside it.
#[inline(always)]
pub fn take_gains(values: &mut [f64], gains: &[f64]) {
    for (value, &gain) in values.iter_mut().zip(gains) {
        *value += if gain > 0.0 { gain } else { 0.0 };
    }
    for first in (1..gains.len() - 2).step_by(RUN) {
        if let Some(run) = gains.get(first..=first + RUN)
            && run[1..].iter().fold(true, |same, &gain| same & ((gain > 0.0) == (run[0] > 0.0)))
        {
            continue;
        }
        for node in first..(first + RUN).min(gains.len() - 2) {
            if (gains[node] > 0.0) != (gains[node + 1] > 0.0) {
                correct(values, gains, node);
            }
        }
    }
}

fn correct(values: &mut [f64], gains: &[f64], node: usize) {
    let (at, slope, curvature) = crossing([gains[node - 1], gains[node], gains[node + 1], gains[node + 2]]);
    let (inside, outside, depth) =
        if slope > 0.0 { (node + 1, node, 1.0 - at) } else { (node, node + 1, at) };
    let second = depth * (depth - 1.0) + 1.0 / 6.0;
    let third = depth * (depth - 0.5) * (depth - 1.0);
    let mass = second / 2.0 * slope.abs() + third / 6.0 * curvature;
    let inner_share = mass * (1.0 - depth) + third / 3.0 * slope.abs();
    values[inside] += inner_share;
    values[outside] += mass - inner_share;
}
