//! Labels rows with a fitted model.

use std::sync::Mutex;

use rayon::prelude::*;

use super::Fitted;
use crate::error::Result;
use crate::graph::Points;
use crate::prepare::Prepared;
use crate::run::{Run, lock};
use crate::source::{Block, Source};

pub const OUTLIER: i32 = -1;
/// Stands for null in a cluster number.
pub const UNUSABLE: i32 = -2;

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

/// Rows counted by verdict: unusable rows, outliers, then each cluster.
pub struct Tally(Mutex<Vec<u64>>);

impl Tally {
    pub fn new(k: usize) -> Self {
        Self(Mutex::new(vec![0; k + 2]))
    }

    fn add(&self, clusters: &[i32]) {
        let mut counts = vec![0; lock(&self.0).len()];
        clusters.iter().for_each(|cluster| counts[(cluster - UNUSABLE) as usize] += 1);
        lock(&self.0).iter_mut().zip(counts).for_each(|(total, count)| *total += count);
    }

    pub fn unusable(&self) -> u64 {
        lock(&self.0)[0]
    }

    pub fn outliers(&self) -> u64 {
        lock(&self.0)[1]
    }

    pub fn sizes(&self) -> Vec<u64> {
        lock(&self.0)[2..].to_vec()
    }
}

/// One labelling pass over a source.
pub struct Pass<'a> {
    pub model: &'a Fitted,
    pub source: &'a dyn Source,
    pub run: &'a Run,
    pub scores: bool,
    pub tally: Tally,
}

impl<'a> Pass<'a> {
    pub fn begin(
        model: &'a Fitted,
        source: &'a dyn Source,
        scores: bool,
        run: &'a Run,
    ) -> Result<Self> {
        run.begin("label", source.rows())?;
        Ok(Self { model, source, run, scores, tally: Tally::new(model.voters.k) })
    }

    /// Labels a block that starts at position `first` of the source.
    pub fn label(&self, first: u64, block: &dyn Block) -> Result<Verdicts> {
        let chunk = |_, Prepared { values, unusable }| {
            let mut verdicts =
                self.model.judge(Points::new(&values, self.model.voters.tiles.dims()), self.scores);
            leave_gaps(&mut verdicts.clusters, &unusable, UNUSABLE);
            if self.scores {
                leave_gaps(&mut verdicts.nearest, &unusable, UNUSABLE);
                leave_gaps(&mut verdicts.degrees, &unusable, 0);
            }
            self.tally.add(&verdicts.clusters);
            verdicts
        };
        let preparation = &self.model.header.preparation;
        let mut verdicts = Verdicts::default();
        for chunk in preparation.apply_block((self.source, first, block), self.run, chunk)? {
            verdicts.append(chunk);
        }
        self.run.advance(block.rows())?;
        Ok(verdicts)
    }

    /// Labels every row and only counts the results.
    pub fn count(&self) -> Result<()> {
        self.source.visit(None, self.run, &|first, block| self.label(first, block).map(drop))
    }

    /// Labels every row and keeps the results.
    pub fn collect(&self) -> Result<Verdicts> {
        let blocks = Mutex::new(Vec::new());
        self.source.visit(None, self.run, &|first, block| {
            let verdicts = self.label(first, block)?;
            lock(&blocks).push((first, verdicts));
            Ok(())
        })?;
        let mut blocks = std::mem::take(&mut *lock(&blocks));
        blocks.sort_unstable_by_key(|&(first, _)| first);
        let mut all = Verdicts::default();
        blocks.into_iter().for_each(|(_, verdicts)| all.append(verdicts));
        Ok(all)
    }
}

/// Spreads `values` out so that `filler` stands at each of the ascending offsets in `gaps`.
fn leave_gaps<T: Copy>(values: &mut Vec<T>, gaps: &[usize], filler: T) {
    let mut end = values.len();
    values.resize(end + gaps.len(), filler);
    for (before, &gap) in gaps.iter().enumerate().rev() {
        values.copy_within(gap - before..end, gap + 1);
        values[gap] = filler;
        end = gap - before;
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
