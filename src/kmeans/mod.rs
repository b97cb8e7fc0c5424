//! Mini-batch k-means on unit-length rows, with unit-length centres.
//!
//! With such centres the nearest one is the one with the largest dot product. That is linear in
//! the row, which is what lets labelling add up one vote for each neighbour.

mod seeding;

use multiversion::multiversion;
use rand::RngExt;
use rand::rngs::StdRng;
use rayon::prelude::*;

use crate::graph::Points;
use crate::random::generator;

const MAX_STEPS: usize = 60;
/// Centres that all move less than this (squared) in a step have settled.
const SETTLED: f32 = 1e-6;

/// Unit-length centres, row-major.
pub struct Centres {
    values: Vec<f32>,
    dims: usize,
}

impl Centres {
    pub fn points(&self) -> Points<'_> {
        Points::new(&self.values, self.dims)
    }

    /// The direction of the mean row of each of `k` groups.
    pub fn of_groups(rows: Points, groups: impl Iterator<Item = usize>, k: usize) -> Self {
        let mut values = vec![0.0; k * rows.dims];
        for (row, group) in rows.rows().zip(groups) {
            add(&mut values[group * rows.dims..], row);
        }
        values.chunks_mut(rows.dims).for_each(normalise);
        Self { values, dims: rows.dims }
    }

    /// The mean squared distance from a row to its centre.
    fn inertia(&self, rows: Points) -> f64 {
        let gaps = nearest(self.points(), rows)
            .into_iter()
            .map(|(_, product)| f64::from(2.0 - 2.0 * product));
        gaps.sum::<f64>() / rows.len() as f64
    }

    /// Runs mini-batch steps until the centres settle. Rows that fit in one batch are all used
    /// in every step, which makes it Lloyd's algorithm.
    pub fn refine(mut self, rows: Points, rng: &mut StdRng) -> Self {
        let batch = batch_size(self.points().len());
        let whole = rows.len() <= batch;
        let mut sums = vec![0.0; self.values.len()];
        for _ in 0..MAX_STEPS {
            // Old batches fade, so that centres forget where they started.
            let memory = if whole { 0.0 } else { 0.8 };
            sums.iter_mut().for_each(|sum| *sum *= memory);
            let drawn =
                (!whole).then(|| rows.pick((0..batch).map(|_| rng.random_range(0..rows.len()))));
            let batch = drawn.as_ref().map_or(rows, |drawn| Points::new(drawn, rows.dims));
            for (row, (centre, _)) in batch.rows().zip(nearest(self.points(), batch)) {
                add(&mut sums[centre * self.dims..], row);
            }
            let mut moved = 0f32;
            for (centre, sum) in self.values.chunks_mut(self.dims).zip(sums.chunks(self.dims)) {
                if dot(sum, sum) > 0.0 {
                    let mut next = sum.to_vec();
                    normalise(&mut next);
                    moved = moved.max(squared_gap(centre, &next));
                    centre.copy_from_slice(&next);
                }
            }
            if moved < SETTLED {
                break;
            }
        }
        self
    }
}

/// For each row, the nearest of the unit-length `centres` and the dot product with it.
#[multiversion(targets("x86_64+avx2"))]
fn nearest(centres: Points, rows: Points) -> Vec<(usize, f32)> {
    const LANES: usize = 32;
    let mut best = vec![(0, f32::NEG_INFINITY); rows.len()];
    // A lane for each of several rows, so that no sum crosses lanes.
    let mut columns = vec![[0f32; LANES]; rows.dims];
    for (group, best) in rows.values.chunks(LANES * rows.dims).zip(best.chunks_mut(LANES)) {
        for (lane, row) in group.chunks_exact(rows.dims).enumerate() {
            columns.iter_mut().zip(row).for_each(|(column, &value)| column[lane] = value);
        }
        for (index, centre) in centres.rows().enumerate() {
            let mut products = [0f32; LANES];
            for (column, value) in columns.iter().zip(centre) {
                for lane in 0..LANES {
                    products[lane] += column[lane] * value;
                }
            }
            for (best, product) in best.iter_mut().zip(products) {
                if product > best.1 {
                    *best = (index, product);
                }
            }
        }
    }
    best
}

fn batch_size(k: usize) -> usize {
    (32 * k).max(4096)
}

/// The tightest of `restarts` runs on `rows`, which must not be empty.
pub fn fit(rows: Points, k: usize, restarts: u64, seed: u64) -> Centres {
    let run = |restart: u64| {
        let mut rng = generator(seed, restart);
        let step = rows.len().div_ceil(batch_size(k));
        let spread = rows.pick((0..rows.len()).step_by(step));
        let spread = Points::new(&spread, rows.dims);
        let centres = seeding::seed(spread, k, &mut rng).refine(rows, &mut rng);
        (centres.inertia(spread), centres)
    };
    let (first, others) =
        rayon::join(|| run(0), || (1..restarts).into_par_iter().map(run).collect::<Vec<_>>());
    others.into_iter().fold(first, |best, next| if next.0 < best.0 { next } else { best }).1
}

/// Sums in eight lanes, which the compiler can vectorise without reordering.
#[inline(always)]
pub fn dot(a: &[f32], b: &[f32]) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a.iter().zip(b) {
        (0..8).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    let rest: f32 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    (0..4).map(|lane| sums[lane] + sums[lane + 4]).sum::<f32>() + rest
}

/// The squared distance between two unit vectors.
#[inline(always)]
fn squared_gap(a: &[f32], b: &[f32]) -> f32 {
    (2.0 - 2.0 * dot(a, b)).max(0.0)
}

fn add(sum: &mut [f32], row: &[f32]) {
    sum.iter_mut().zip(row).for_each(|(sum, value)| *sum += value);
}

/// Scales `row` to unit length; a zero row stays as it is.
pub fn normalise(row: &mut [f32]) {
    let length = dot(row, row).sqrt();
    if length > 0.0 {
        row.iter_mut().for_each(|value| *value /= length);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mini_batches_recover_planted_directions_of_unequal_size() {
        let (k, mut rng) = (10, generator(3, 0));
        let groups: Vec<usize> =
            (0..20_000).map(|i| if i % 2 == 0 { 0 } else { rng.random_range(0..k) }).collect();
        let mut values: Vec<f32> =
            (0..groups.len() * k).map(|_| rng.random_range(-0.1..0.1)).collect();
        for (row, &group) in values.chunks_mut(k).zip(&groups) {
            row[group] += 1.0;
            normalise(row);
        }
        let rows = Points::new(&values, k);
        let found = fit(rows, k, 4, 0);
        let planted = Centres::of_groups(rows, groups.into_iter(), k);
        assert!(
            nearest(found.points(), planted.points()).iter().all(|&(_, product)| product > 0.999)
        );
        assert!(found.inertia(rows) < 1.01 * planted.inertia(rows));
    }
}
