//! Labels rows with a fitted model.

use arrow::array::{Float64Array, Int64Array};
use rayon::prelude::*;

use super::fitted::Fitted;
use crate::graph::Points;
use crate::table::CODE_OF_NULL;

pub const OUTLIER: i32 = -1;
/// Stands for null in a cluster number.
pub const UNUSABLE: i32 = CODE_OF_NULL;

/// Results for consecutive rows. Clusters carry the model's internal numbers, not their names.
#[derive(Default)]
pub struct Verdicts {
    pub clusters: Vec<i32>,
    /// Empty without scores.
    pub nearest: Vec<i32>,
    /// Empty without scores; 0 for an unusable row.
    pub degrees: Vec<i64>,
}

impl Verdicts {
    pub fn append(&mut self, other: Self) {
        self.clusters.extend(other.clusters);
        self.nearest.extend(other.nearest);
        self.degrees.extend(other.degrees);
    }
}

impl Fitted {
    /// The degree among all rows that `count` vertices stand for. A row is its own neighbour.
    pub fn degree(&self, count: u32) -> i64 {
        degree(count, self.header.vertex_weight)
    }

    /// Falls from 1 towards 0 as the degree grows, through 0.5 at the automatic threshold.
    pub fn outlier_score(&self, degree: i64) -> f64 {
        1.0 / (1.0 + degree as f64 / self.header.score_midpoint)
    }

    /// The `degree` and `outlier_score` columns.
    pub fn score_arrays(&self, verdicts: &Verdicts) -> (Int64Array, Float64Array) {
        let degrees: Int64Array =
            verdicts.degrees.iter().map(|&degree| (degree > 0).then_some(degree)).collect();
        let scores = degrees.unary(|degree| self.outlier_score(degree));
        (degrees, scores)
    }

    pub fn judge(&self, points: Points, scores: bool) -> Verdicts {
        let (voters, min_degree) = (&self.voters, self.header.fit.min_degree);
        let mut clusters = vec![OUTLIER; points.len()];
        let open = self.header.shortcut.decide(points, voters.limit, &mut clusters);
        let (mut nearest, mut degrees) = (Vec::new(), Vec::new());
        if scores {
            (nearest, degrees) = (clusters.clone(), vec![0; points.len()]);
            let decided = || (0..points.len()).filter(|row| open.binary_search(row).is_err());
            let values = points.pick(decided());
            let counts = voters.tiles.count(Points::new(&values, points.dims), voters.limit);
            // A row that the shortcut took for an inlier never shows a degree that says otherwise.
            for (row, count) in decided().zip(counts) {
                degrees[row] = self.degree(count).max(min_degree.ceil() as i64);
            }
        }
        let values = points.pick(open.iter().copied());
        for (&row, poll) in open.iter().zip(voters.poll(Points::new(&values, points.dims))) {
            let degree = self.degree(poll.count);
            let is_outlier = (degree as f64) < min_degree;
            let cluster = || voters.resolve(points.row(row), poll) as i32;
            clusters[row] = if is_outlier { OUTLIER } else { cluster() };
            if scores {
                nearest[row] = if is_outlier { cluster() } else { clusters[row] };
                degrees[row] = degree;
            }
        }
        Verdicts { clusters, nearest, degrees }
    }

    /// The clusters of many points, found in parallel.
    pub fn clusters_of(&self, points: Points) -> Vec<i32> {
        let chunks = points.values.par_chunks(256 * points.dims);
        chunks
            .flat_map_iter(|values| self.judge(Points::new(values, points.dims), false).clusters)
            .collect()
    }
}

/// See [`Fitted::degree`].
pub fn degree(count: u32, vertex_weight: f64) -> i64 {
    ((f64::from(count) * vertex_weight + 0.5) as i64).max(1)
}
