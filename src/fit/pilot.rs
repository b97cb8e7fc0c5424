//! The small sample that settings are tried on, with its nearest-neighbour structure.
//!
//! Ranks count distinct points, so that copies cannot shrink a radius to zero.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::threshold;
use crate::error::Result;
use crate::graph::radius::{ALPHA, BETA};
use crate::graph::{KdTree, Points, Ranker, Tiles};
use crate::runtime::Work;
use crate::stats::{median, quantile};

/// Nearest neighbours that a partition is judged on.
const JUDGED: usize = 10;

pub struct Pilot {
    /// The rows, in KD order.
    values: Vec<f32>,
    dims: usize,
    /// The first row at each distinct point.
    pub distinct: Vec<usize>,
    /// All the rows.
    pub rows: Tiles,
    /// The distinct points.
    tiles: Tiles,
    tree: Option<KdTree>,
    /// Ascending ranks, and for each distinct point its squared distance at the lower ones.
    ranks: Vec<usize>,
    distances: Vec<Vec<f32>>,
    /// The same at all of them, which takes longer and is seldom asked for.
    all_distances: OnceLock<Vec<Vec<f32>>>,
    /// For each distinct point, its nearest distinct points.
    nearest: Vec<Vec<usize>>,
}

/// The first row at each distinct point, ascending, and how many rows are at that point.
pub fn copies(points: Points) -> Vec<(usize, u32)> {
    // Adding zero turns -0 into 0.
    let bits = |row: usize| points.row(row).iter().map(|value| (value + 0.0).to_bits());
    let mut rows: Vec<usize> = (0..points.len()).collect();
    rows.sort_by(|&a, &b| bits(a).cmp(bits(b)));
    let runs = rows.chunk_by(|&a, &b| bits(a).eq(bits(b)));
    let mut firsts: Vec<_> = runs.map(|run| (run[0], run.len() as u32)).collect();
    firsts.sort_unstable();
    firsts
}

/// The first row at each distinct point, ascending.
pub fn distinct_rows(points: Points) -> Vec<usize> {
    copies(points).into_iter().map(|(row, _)| row).collect()
}

/// For each point of `tiles`, its squared distance at each of the `ranks`, and its nearest points.
fn survey(tiles: &Tiles, ranks: &[usize]) -> (Vec<Vec<f32>>, Vec<Vec<usize>>) {
    let judged = JUDGED.min(tiles.len() - 1);
    let wanted: Vec<usize> =
        (0..=judged).chain(ranks.iter().copied().filter(|&it| it > judged)).collect();
    let places: Vec<usize> =
        ranks.iter().map(|rank| wanted.partition_point(|it| it < rank)).collect();
    let of_point = |(squares, ranker): &mut (Vec<f32>, Ranker), point: &[f32]| {
        tiles.distances(point, squares);
        let found = ranker.select(squares, &wanted);
        let nearest = found[1..=judged].iter().map(|&(index, _)| index);
        (places.iter().map(|&place| found[place].1).collect(), nearest.collect())
    };
    tiles.rows(0..tiles.len()).par_chunks(tiles.dims()).map_init(Default::default, of_point).unzip()
}

impl Pilot {
    pub fn new(points: Points, work: &Work) -> Result<Self> {
        let rows = Tiles::sorted(points, 0.0, &work.scratch)?.0;
        let values = rows.rows(0..points.len());
        let points = Points::new(&values, points.dims);
        let distinct = distinct_rows(points);
        let unique = points.pick(distinct.iter().copied());
        let tiles = Tiles::of(Points::new(&unique, points.dims), 0.0, &work.scratch)?;

        // Each rank is about a quarter more than the last, up to half of the points.
        let top = (distinct.len() / 2).max(JUDGED).min(distinct.len() - 1);
        let next = |&rank: &usize| (rank < top).then(|| (rank + (rank / 4).max(1)).min(top));
        let ranks: Vec<usize> = std::iter::successors(Some(0), next).collect();
        let usual = ranks.partition_point(|&rank| rank < (distinct.len() / 8).max(64)) + 1;
        let (distances, nearest) = survey(&tiles, &ranks[..usual.min(ranks.len())]);
        let tree = KdTree::new(&tiles);
        Ok(Self {
            dims: points.dims,
            values,
            rows,
            distinct,
            tiles,
            tree,
            ranks,
            distances,
            all_distances: OnceLock::new(),
            nearest,
        })
    }

    pub fn points(&self) -> Points<'_> {
        Points::new(&self.values, self.dims)
    }

    /// Whether at least half of the rows repeat another.
    pub fn is_mostly_copies(&self) -> bool {
        2 * self.distinct.len() <= self.points().len()
    }

    /// The squared distance from each distinct point to its neighbour of about this rank.
    pub fn distances_at(&self, rank: usize) -> impl Iterator<Item = f64> {
        let after = self.ranks.partition_point(|&known| known < rank).min(self.ranks.len() - 1);
        let (low, high) = (self.ranks[after.saturating_sub(1)], self.ranks[after]);
        let part = (rank.min(high) - low) as f64 / (high - low).max(1) as f64;
        let distances = match after < self.distances[0].len() {
            true => &self.distances,
            false => self.all_distances.get_or_init(|| survey(&self.tiles, &self.ranks).0),
        };
        distances.iter().map(move |squares| {
            let (near, far) =
                (f64::from(squares[after.saturating_sub(1)]), f64::from(squares[after]));
            near + part * (far - near)
        })
    }

    /// The ranks at which distances are known exactly, from 0 to `last` or just past it.
    pub fn ranks_up_to(&self, last: usize) -> impl Iterator<Item = usize> {
        self.ranks.iter().copied().take(self.ranks.partition_point(|&rank| rank < last) + 1)
    }

    /// The distinct points that are nearest to one of them.
    pub fn nearest_distinct(&self, point: usize) -> impl Iterator<Item = usize> {
        self.nearest[point].iter().copied()
    }

    /// The squared radius within which four points in five have `rank` neighbours. Rank 0 links
    /// only copies.
    pub fn limit(&self, rank: usize) -> f32 {
        including(quantile(&mut self.distances_at(rank).collect::<Vec<_>>(), 1.0 - ALPHA) as f32)
    }

    /// Whether each of `points` passes the paper's degree rule among the pilot's rows. Half do.
    pub fn are_inliers(&self, points: Points) -> Vec<bool> {
        let size = self.distinct.len();
        let rank = ((BETA * size as f64) as usize).max(10.min(size / 3));
        let counts = self.rows.count(points, self.limit(rank));
        let typical = median(&mut counts.iter().map(|&count| count.into()).collect::<Vec<_>>());
        let least = threshold::automatic(typical, threshold::MIN_LINKS as u32).min(typical as u32);
        counts.into_iter().map(|count| count >= least).collect()
    }

    /// The squared radius around `point` that takes in its `rank` nearest distinct pilot points.
    pub fn reach(&self, point: &[f32], rank: usize) -> f32 {
        including(match &self.tree {
            Some(tree) => tree.distance_at_rank(point, rank),
            None => self.tiles.distance_at_rank(point, rank),
        })
    }

    /// The share of nearest-neighbour links that cross a cluster's border, averaged over the
    /// clusters; lower is better.
    ///
    /// Chipping a small piece off is an easy way to cut few links, so a small cluster's crossings
    /// weigh more, by how small it is to the power 3/4, and each cluster pays for one link more.
    /// An empty cluster counts for more than any other can.
    pub fn cut(&self, clusters: &[u32], k: usize) -> f64 {
        let (mut sizes, mut crossing) = (vec![0.0; k], vec![0.0; k]);
        clusters.iter().for_each(|&cluster| sizes[cluster as usize] += 1.0);
        for (&row, nearest) in self.distinct.iter().zip(&self.nearest) {
            let others = nearest.iter().map(|&other| self.distinct[other]);
            for other in others.filter(|&other| clusters[other] != clusters[row]) {
                crossing[clusters[row] as usize] += 1.0;
                crossing[clusters[other] as usize] += 1.0;
            }
        }
        let even = clusters.len() as f64 / k as f64;
        let share = |(crossing, &size): (&f64, &f64)| match size {
            0.0 => k as f64,
            _ => ((1.0 + crossing * (even / size).powf(0.75)) / (2.0 * JUDGED as f64 * size))
                .min(1.0),
        };
        crossing.iter().zip(&sizes).map(share).sum::<f64>() / k as f64
    }
}

/// A strict limit that admits this squared distance, and its ties up to rounding.
pub fn including(square: f32) -> f32 {
    (square * 1.0001).max(f32::MIN_POSITIVE)
}
