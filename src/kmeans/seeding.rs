//! Greedy k-means++.

use multiversion::multiversion;
use rand::RngExt;
use rand::rngs::StdRng;

use super::centres::{Centres, squared_gap};
use crate::graph::Points;

/// Picks `k` of the unit-length `rows`. Each is the best of a few candidates, drawn in proportion
/// to their squared distance from the centres so far.
pub fn seed(rows: Points, k: usize, rng: &mut StdRng) -> Centres {
    let trials = 2 + (k as f64).ln() as usize;
    let total = |gaps: &[f32]| gaps.iter().map(|&gap| f64::from(gap)).sum::<f64>();

    let mut chosen = vec![rng.random_range(0..rows.len())];
    let mut gaps = gaps_to(rows, chosen[0], &vec![f32::INFINITY; rows.len()]);
    while chosen.len() < k {
        let sum = total(&gaps);
        let mut best = (f64::INFINITY, 0, Vec::new());
        for _ in 0..trials {
            let mut left = rng.random::<f64>() * sum;
            let passed = gaps.iter().position(|&gap| {
                left -= f64::from(gap);
                left < 0.0
            });
            let candidate = passed.unwrap_or(0);
            let gaps = gaps_to(rows, candidate, &gaps);
            let cost = total(&gaps);
            if cost < best.0 {
                best = (cost, candidate, gaps);
            }
        }
        chosen.push(best.1);
        gaps = best.2;
    }
    Centres { values: rows.pick(chosen), dims: rows.dims }
}

/// `gaps`, lowered wherever the row `centre` is closer.
#[multiversion(targets("x86_64+avx2"))]
fn gaps_to(rows: Points, centre: usize, gaps: &[f32]) -> Vec<f32> {
    let (centre, mut gaps) = (rows.row(centre), gaps.to_vec());
    for (gap, row) in gaps.iter_mut().zip(rows.rows()) {
        *gap = squared_gap(row, centre).min(*gap);
    }
    gaps
}
