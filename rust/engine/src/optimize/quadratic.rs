//! The small quadratic programme behind each step of the search.

use nalgebra::{DMatrix, DVector};

/// Minimises `d' H d / 2 + g' d` subject to `normals' d + slack >= 0`, a constraint a column.
///
/// Returns d and the multipliers; none if H is not positive definite. It is an active-set method
/// on the dual, so a thousand inactive constraints cost next to nothing.
pub fn solve(
    hessian: &DMatrix<f64>,
    gradient: &DVector<f64>,
    normals: &DMatrix<f64>,
    slack: &DVector<f64>,
) -> Option<(DVector<f64>, DVector<f64>)> {
    // With u = L' d this is the projection of `target` on a polyhedron.
    let factor = hessian.clone().cholesky()?.unpack();
    let target = -factor.solve_lower_triangular(gradient)?;
    let mut normals = factor.solve_lower_triangular(normals)?;
    let mut lengths = DVector::zeros(slack.len());
    for (mut normal, length) in normals.column_iter_mut().zip(&mut lengths) {
        let norm = normal.norm();
        // A constraint that nothing moves cannot be acted on.
        *length = if norm > 1e-100 { norm } else { f64::INFINITY };
        normal /= *length;
    }
    let slack = slack.component_div(&lengths);

    let mut point = target.clone();
    let mut multipliers = DVector::zeros(slack.len());
    let mut active: Vec<usize> = Vec::new();
    for _ in 0..20 * (gradient.len() + 1) {
        let margins = normals.tr_mul(&point) + &slack;
        let inactive = (0..margins.len()).filter(|k| !active.contains(k));
        match inactive.min_by(|&a, &b| margins[a].total_cmp(&margins[b])) {
            Some(worst) if margins[worst] < -1e-11 => active.push(worst),
            _ => break,
        }
        while !active.is_empty() {
            let chosen = normals.select_columns(&active);
            let gram = chosen.tr_mul(&chosen) + DMatrix::identity(active.len(), active.len()) * 1e-14;
            let wanted = gram.lu().solve(&-(chosen.tr_mul(&target) + slack.select_rows(&active)))?;
            // Move toward the wanted multipliers until one would turn negative, and drop that one.
            let reach = |i: usize| multipliers[active[i]] / (multipliers[active[i]] - wanted[i]);
            let negative = (0..active.len()).filter(|&i| wanted[i] < 0.0);
            let blocking = negative.min_by(|&a, &b| f64::total_cmp(&reach(a), &reach(b)));
            let share = blocking.map_or(1.0, reach);
            for (&k, &value) in active.iter().zip(&wanted) {
                multipliers[k] += share * (value - multipliers[k]);
            }
            match blocking {
                Some(i) => multipliers[active.remove(i)] = 0.0,
                None => break,
            }
        }
        point = &target + &normals * &multipliers;
    }
    Some((factor.tr_solve_lower_triangular(&point)?, multipliers.component_div(&lengths)))
}

/// [`solve`] on flat matrices, a row of `normals` a constraint. None if the constraints cannot be met.
pub fn feasible_step(hessian: &[f64], gradient: &[f64], normals: &[f64], slack: &[f64]) -> Option<Vec<f64>> {
    let size = gradient.len();
    let is_finite = [hessian, gradient, normals, slack].iter().all(|part| part.iter().all(|x| x.is_finite()));
    if !is_finite || hessian.len() != size * size || normals.len() != size * slack.len() {
        return None;
    }
    let (hessian, gradient) =
        (DMatrix::from_row_slice(size, size, hessian), DVector::from_row_slice(gradient));
    let (normals, slack) =
        (DMatrix::from_column_slice(size, slack.len(), normals), DVector::from_row_slice(slack));
    let (step, _) = solve(&hessian, &gradient, &normals, &slack)?;
    let margins = normals.tr_mul(&step) + &slack;
    let is_met = margins.iter().zip(&slack).all(|(margin, slack)| *margin > -1e-6 * (1.0 + slack.abs()));
    is_met.then(|| step.data.into())
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_solution_meets_the_optimality_conditions(numbers in prop::collection::vec(-1.0..1.0f64, 52)) {
            let root = DMatrix::from_column_slice(3, 3, &numbers[..9]);
            let hessian = root.tr_mul(&root) + DMatrix::identity(3, 3) * 0.1;
            let gradient = DVector::from_column_slice(&numbers[9..12]) * 5.0;
            let normals = DMatrix::from_column_slice(3, 10, &numbers[12..42]);
            let slack = DVector::from_column_slice(&numbers[42..]).abs();
            let (step, multipliers) = solve(&hessian, &gradient, &normals, &slack).unwrap();
            let margins = normals.tr_mul(&step) + &slack;
            prop_assert!(margins.min() > -1e-7 && multipliers.min() >= 0.0);
            prop_assert!(margins.dot(&multipliers).abs() < 1e-6);
            prop_assert!((&hessian * step + gradient - normals * multipliers).norm() < 1e-7);
        }
    }
}
