//! Generated points with known clusters.

use std::collections::HashMap;
use std::f64::consts::TAU;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use robsc::{Clustering, Model, Options};

/// Default options, changed by `set`.
pub fn options(set: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    set(&mut options);
    options
}

pub fn with_k(k: usize) -> Options {
    options(|options| options.k = Some(k))
}

pub fn normal(rng: &mut StdRng) -> f64 {
    (-2.0 * (1.0 - rng.random::<f64>()).ln()).sqrt() * (TAU * rng.random::<f64>()).cos()
}

/// Rows in the order they were added, which sorts them by class.
#[derive(Clone)]
pub struct Cloud {
    pub values: Vec<f64>,
    pub dims: usize,
    /// -1 for an outlier.
    pub truth: Vec<i32>,
    seed: u64,
}

impl Cloud {
    pub fn new(dims: usize, seed: u64) -> Self {
        Self { values: Vec::new(), dims, truth: Vec::new(), seed }
    }

    /// Adds `count` rows of the class `truth`.
    pub fn add(
        mut self,
        truth: i32,
        count: usize,
        mut point: impl FnMut(&mut StdRng) -> Vec<f64>,
    ) -> Self {
        let mut rng = StdRng::seed_from_u64(self.seed << 32 | self.truth.len() as u64);
        self.values.extend((0..count).flat_map(|_| point(&mut rng)));
        self.truth.extend(std::iter::repeat_n(truth, count));
        assert_eq!(self.values.len(), self.truth.len() * self.dims);
        self
    }

    /// Adds a new Gaussian cluster. `deviations` repeats to fill the dimensions.
    pub fn blob(self, count: usize, centre: &[f64], deviations: &[f64]) -> Self {
        let class = self.k() as i32;
        self.add(class, count, |rng| {
            let axes = centre.iter().zip(deviations.iter().cycle());
            axes.map(|(centre, deviation)| centre + deviation * normal(rng)).collect()
        })
    }

    pub fn outlier(self, point: &[f64]) -> Self {
        self.add(-1, 1, |_| point.to_vec())
    }

    /// Adds outliers, uniform over a box five times as wide as the rows so far.
    pub fn noise(self, count: usize) -> Self {
        let bounds = |axis: usize| {
            let column = || self.rows().map(|row| row[axis]);
            let (low, high) =
                (column().fold(f64::MAX, f64::min), column().fold(f64::MIN, f64::max));
            low - 2.0 * (high - low)..high + 2.0 * (high - low)
        };
        let ranges: Vec<_> = (0..self.dims).map(bounds).collect();
        self.add(-1, count, |rng| {
            ranges.iter().map(|range| rng.random_range(range.clone())).collect()
        })
    }

    /// The paper's three equal clusters.
    pub fn balanced(seed: u64) -> Self {
        let centres = [[0.0, 0.0], [6.0, 3.0], [6.0, -3.0]];
        centres.iter().fold(Self::new(2, seed), |cloud, at| cloud.blob(150, at, &[1.0])).noise(50)
    }

    /// A unit Gaussian five along each of `k` axes, and 2% of outliers ten times as wide.
    pub fn simplex(k: usize, each: usize, seed: u64) -> Self {
        let centre = |axis| (0..k).map(|i| if i == axis { 5.0 } else { 0.0 }).collect::<Vec<_>>();
        let cloud =
            (0..k).fold(Self::new(k, seed), |cloud, axis| cloud.blob(each, &centre(axis), &[1.0]));
        cloud.add(-1, k * each / 50, |rng| (0..k).map(|_| 10.0 * normal(rng)).collect())
    }

    pub fn k(&self) -> usize {
        self.truth.iter().max().map_or(0, |&last| (last + 1) as usize)
    }

    pub fn rows(&self) -> std::slice::Chunks<'_, f64> {
        self.values.chunks(self.dims)
    }

    /// The same classes, with each row changed by `change`.
    pub fn map(&self, change: impl FnMut(&[f64]) -> Vec<f64>) -> Self {
        let values: Vec<f64> = self.rows().flat_map(change).collect();
        Self { dims: values.len() / self.truth.len(), values, ..self.clone() }
    }

    pub fn fit(&self, options: &Options) -> Clustering {
        Model::fit_slice(&self.values, self.dims, options).unwrap()
    }

    /// A label for each row, with -2 for null.
    pub fn labels(&self, options: &Options) -> Vec<i32> {
        self.fit(options).labels.cluster.iter().map(|label| label.unwrap_or(-2)).collect()
    }

    pub fn score(&self, options: &Options) -> Score {
        self.judge(&self.labels(options))
    }

    /// Pairs classes with clusters, largest overlap first, which never overstates the accuracy.
    pub fn judge(&self, labels: &[i32]) -> Score {
        let mut overlaps = HashMap::new();
        for pair in self.truth.iter().zip(labels) {
            *overlaps.entry((*pair.0, *pair.1)).or_insert(0.0) += 1.0;
        }
        let caught = overlaps.get(&(-1, -1)).copied().unwrap_or(0.0);
        overlaps.retain(|&(class, cluster), _| class >= 0 && cluster >= 0);
        let size = |class| self.truth.iter().filter(|&&truth| truth == class).count() as f64;
        let mut matched = vec![0.0; self.k()];
        while let Some((&(class, cluster), &count)) =
            overlaps.iter().max_by(|a, b| (a.1, a.0).partial_cmp(&(b.1, b.0)).unwrap())
        {
            matched[class as usize] = count;
            overlaps.retain(|other, _| other.0 != class && other.1 != cluster);
        }
        let (right, rows) = (matched.iter().sum::<f64>(), labels.len() as f64);
        Score {
            inlier: right / (rows - size(-1)),
            outlier: caught / size(-1),
            overall: (right + caught) / rows,
            worst_class: matched
                .iter()
                .zip(0..)
                .map(|(count, class)| count / size(class))
                .fold(1.0, f64::min),
        }
    }
}

#[derive(Debug)]
pub struct Score {
    pub inlier: f64,
    pub outlier: f64,
    pub overall: f64,
    pub worst_class: f64,
}
