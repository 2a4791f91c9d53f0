//! Values between the nodes of a grid of states.

use super::panel::{POINTS, Points, points};

/// Polynomial interpolation through the eight nearest nodes, and six near the ends.
pub(super) struct Interpolation {
    pub nodes: Vec<f64>,
    cells: Vec<Stencil>,
}

struct Stencil {
    first: usize,
    count: usize,
    nodes: Points,
    /// The reciprocal of each node's product of distances to the others.
    scales: Points,
}

impl Interpolation {
    pub fn new(nodes: Vec<f64>) -> Self {
        let stencil = |cell: usize| {
            // A stencil far off its centre could make the steps unstable, so those at the ends are shorter.
            let half = (cell + 1).min(nodes.len() - 1 - cell).clamp(POINTS / 2 - 1, POINTS / 2);
            let count = nodes.len().min(2 * half);
            let first = (cell + 1).saturating_sub(half).min(nodes.len() - count);
            let near = &nodes[first..first + count];
            let product =
                |k: usize| near.iter().filter(|&&x| x != near[k]).map(|x| near[k] - x).product::<f64>();
            let scales = points(|k| if k < near.len() { 1.0 / product(k) } else { 0.0 });
            Stencil { first, count: near.len(), nodes: points(|k| *near.get(k).unwrap_or(&0.0)), scales }
        };
        Self { cells: (0..nodes.len().max(2) - 1).map(stencil).collect(), nodes }
    }

    /// The first node of eight, and their weights. `cell` is where the search starts, and where it ends.
    #[inline]
    pub fn weights(&self, x: f64, cell: &mut usize) -> (usize, Points) {
        let x = x.clamp(self.nodes[0], self.nodes[self.nodes.len() - 1]);
        while x < self.nodes[*cell] {
            *cell -= 1;
        }
        while *cell + 1 < self.cells.len() && x > self.nodes[*cell + 1] {
            *cell += 1;
        }
        let stencil = &self.cells[*cell];
        let gaps = points(|k| if k < stencil.count { x - stencil.nodes[k] } else { 1.0 });
        let (mut weights, mut before, mut after) = (stencil.scales, 1.0, 1.0);
        for k in 0..POINTS {
            weights[k] *= before;
            weights[POINTS - 1 - k] *= after;
            before *= gaps[k];
            after *= gaps[POINTS - 1 - k];
        }
        (stencil.first, weights)
    }
}
