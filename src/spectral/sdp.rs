//! Robust-SDP: maximise `<K - gamma, X>` over positive semidefinite `X` with entries in [0, 1].
//!
//! ADMM alternates between the two constraints: it clips to the box, and projects on the cone by a
//! dense eigendecomposition.

use faer::{Mat, MatRef};

use super::block::dense_eigen;
use crate::error::Result;
use crate::graph::Points;
use crate::graph::kernel::squared_distance;
use crate::run::Run;

/// Both residuals must fall below this.
pub const TOLERANCE: f64 = 1e-3;
const MAX_ITERATIONS: usize = 2000;
/// Over-relaxation, which about halves the iterations.
const RELAXATION: f64 = 1.7;

#[must_use]
pub struct Solution {
    /// The eigenvalues of `X`, largest first.
    pub values: Vec<f64>,
    pub vectors: Mat<f64>,
    /// `<(K - gamma) / gamma, X>` without the diagonal, which is always 1 at the optimum.
    pub objective: f64,
    /// The distance between the iterate in the box and the one in the cone, over their size.
    pub primal_residual: f64,
    /// The change in the last step, over the size of the dual variable.
    pub dual_residual: f64,
    pub iterations: usize,
    pub converged: bool,
}

/// Bytes that a solve on `size` vertices holds: about ten dense matrices.
pub fn workspace_bytes(size: u64) -> u64 {
    10 * size * size * size_of::<f64>() as u64
}

/// `(K - gamma) / gamma` for the Gaussian kernel that falls to `gamma = exp(-sharpness)` at the
/// squared radius `limit`. Dividing by gamma keeps the optimum and avoids underflow.
pub fn gains(points: Points, limit: f32, sharpness: f64) -> Mat<f64> {
    Mat::from_fn(points.len(), points.len(), |i, j| {
        let closeness =
            1.0 - f64::from(squared_distance(points.row(i), points.row(j))) / f64::from(limit);
        // The cap only prevents overflow: far smaller gains already pin an entry at 1.
        if i == j { 0.0 } else { (sharpness * closeness).min(200.0).exp_m1() }
    })
}

pub fn solve(gains: MatRef<f64>, tolerance: f64, run: &Run) -> Result<Solution> {
    let size = gains.nrows();
    let rounded = |i, j| f64::from(i == j || gains[(i, j)] > 0.0);
    let mut cone = Mat::from_fn(size, size, rounded);
    let mut dual = Mat::<f64>::zeros(size, size);
    let mut penalty = 1.0;
    let mut iterations = 0;
    loop {
        run.check()?;
        iterations += 1;
        let boxed = Mat::from_fn(size, size, |i, j| {
            let free = cone[(i, j)] - dual[(i, j)] + gains[(i, j)] / penalty;
            if i == j { 1.0 } else { free.clamp(0.0, 1.0) }
        });
        dual += &boxed * RELAXATION + &cone * (1.0 - RELAXATION);
        let (mut values, vectors) = dense_eigen(dual.as_ref())?;
        values.iter_mut().for_each(|value| *value = value.max(0.0));
        let rank = values.iter().filter(|&&value| value > 0.0).count();
        let root = Mat::from_fn(size, rank, |i, j| vectors[(i, j)] * values[j].sqrt());
        let next = &root * root.transpose();
        dual -= &next;

        let primal_residual = (&boxed - &next).norm_l2() / boxed.norm_l2();
        let dual_residual = (&next - &cone).norm_l2() / dual.norm_l2().max(1.0 / penalty);
        cone = next;
        let converged = primal_residual.max(dual_residual) <= tolerance;
        if converged || iterations == MAX_ITERATIONS {
            let objective = (0..size).map(|j| gains.col(j).transpose() * boxed.col(j)).sum();
            return Ok(Solution {
                values,
                vectors,
                objective,
                primal_residual,
                dual_residual,
                iterations,
                converged,
            });
        }
        // Keep the residuals level. Changing the penalty only now and then lets each value act.
        let imbalance = primal_residual / dual_residual.max(f64::MIN_POSITIVE);
        if iterations % 10 == 0 && !(0.5..2.0).contains(&imbalance) {
            let factor = imbalance.sqrt().clamp(0.2, 5.0);
            penalty *= factor;
            dual /= factor;
        }
    }
}
