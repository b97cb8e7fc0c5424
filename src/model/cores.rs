//! Labels the rows that lie deep in a cluster from the nearest of some centres.
//!
//! A core is the part of a ball around a centre that is nearer to it, by a margin, than to any centre
//! of another cluster. Ball and margin are set so that its rows all but always belong to its cluster.

use multiversion::multiversion;
use serde::{Deserialize, Serialize};

use super::shortcut::{ERROR_ONE_IN, Labelled};
use crate::graph::kernel::squared_distance;
use crate::graph::{LANES, Lanes, Points};

/// A ball ends at this share of the squared distance to the first outlier around it.
const CLEARANCE: f32 = 0.9;
/// Fewer vertices say too little about the shape of a cluster.
const MIN_VERTICES: usize = 30;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Cores {
    /// Row-major.
    centres: Vec<f32>,
    /// The cluster of each centre, ascending, and the squared radius of its ball.
    clusters: Vec<i32>,
    limits: Vec<f32>,
    /// By how much a row's squared distance to another cluster must be the greater.
    margin: f32,
}

/// Where a row lies among the centres.
#[derive(Clone, Copy)]
pub struct Place {
    centre: usize,
    square: f32,
    lead: f32,
}

/// The same for a batch of rows.
pub struct Places {
    nearest: [i32; LANES],
    least: [f32; LANES],
    next: [f32; LANES],
}

impl Places {
    #[inline(always)]
    pub fn at(&self, lane: usize) -> Place {
        let square = self.least[lane];
        Place { centre: self.nearest[lane] as usize, square, lead: self.next[lane] - square }
    }
}

impl Cores {
    /// Adds a ball around the mean of some `members` of a cluster. A row in it is, on average, within
    /// the squared radius `reach` of them. So no ball spans a hole, or the empty space around a thin
    /// shape, where a row has no neighbours.
    pub fn push(&mut self, cluster: usize, members: Points, reach: f32) {
        let (centre, count) = (members.mean(), members.len().max(1) as f64);
        let squares = members.rows().map(|point| f64::from(squared_distance(point, &centre)));
        let limit = reach - (squares.sum::<f64>() / count) as f32;
        self.limits.push(if members.len() < MIN_VERTICES { 0.0 } else { limit.max(0.0) });
        self.clusters.push(cluster as i32);
        self.centres.extend(centre);
    }

    /// Sets the balls and the margin on `rows`, which are the open ones of `total`. Cores that settle
    /// few of them cost more than they save, and none are left.
    pub fn calibrated(mut self, rows: Labelled, total: usize) -> Self {
        if self.limits.is_empty() {
            return self;
        }
        let places = places(&self, rows.points, &(0..rows.labels.len()).collect::<Vec<_>>());
        let labelled = || places.iter().copied().zip(rows.labels);
        for (place, _) in labelled().filter(|(_, label)| **label < 0) {
            self.limits[place.centre] = self.limits[place.centre].min(CLEARANCE * place.square);
        }
        let wrong =
            labelled().filter(|&(place, &label)| label != self.cluster(place) && self.holds(place));
        let mut leads: Vec<f32> = wrong.map(|(place, _)| place.lead).collect();
        leads.sort_unstable_by(|a, b| b.total_cmp(a));
        self.margin = leads.get(total / ERROR_ONE_IN).copied().unwrap_or(0.0);
        let settled = places.iter().filter(|&&place| self.holds(place)).count();
        let inliers = rows.labels.iter().filter(|&&label| label >= 0).count();
        if 4 * settled > inliers { self } else { Self::default() }
    }

    pub fn centres(&self, dims: usize) -> Points<'_> {
        Points::new(&self.centres, dims)
    }

    /// These cores, with the squared radius of each ball at most `most(centre)`.
    pub fn shrunk(&self, most: impl Fn(usize) -> f32) -> Self {
        let limits =
            self.limits.iter().enumerate().map(|(at, limit)| limit.min(most(at))).collect();
        Self { limits, ..self.clone() }
    }

    /// A row with a NaN is in no core.
    #[inline(always)]
    pub fn place(&self, lanes: &Lanes, dims: usize) -> Places {
        let (mut nearest, mut least, mut next) = ([0; LANES], [f32::MAX; LANES], [f32::MAX; LANES]);
        let mut centres = (0..).zip(self.centres.chunks_exact(dims));
        // Centres ascend, so the latest winner is the greatest.
        for run in self.clusters.chunk_by(|a, b| a == b) {
            let Some((first, centre)) = centres.next() else { break };
            let (mut squares, mut owners) = (lanes.squares(centre), [first; LANES]);
            for (index, centre) in centres.by_ref().take(run.len() - 1) {
                let others = lanes.squares(centre);
                for lane in 0..LANES {
                    let is_nearer = others[lane] < squares[lane];
                    owners[lane] = owners[lane].max(if is_nearer { index } else { 0 });
                    squares[lane] = if is_nearer { others[lane] } else { squares[lane] };
                }
            }
            for lane in 0..LANES {
                let (square, old) = (squares[lane], least[lane]);
                let loser = if square < old { old } else { square };
                next[lane] = if loser < next[lane] { loser } else { next[lane] };
                least[lane] = if square < old { square } else { old };
                nearest[lane] = nearest[lane].max(if square < old { owners[lane] } else { 0 });
            }
        }
        Places { nearest, least, next }
    }

    #[inline(always)]
    pub fn cluster(&self, place: Place) -> i32 {
        self.clusters[place.centre]
    }

    #[inline(always)]
    pub fn holds(&self, place: Place) -> bool {
        (place.square < self.limits[place.centre]) & (place.lead > self.margin)
    }

    /// Writes the likeliest cluster of each `open` row, and keeps open those that are in no core.
    pub fn decide(&self, points: Points, open: &mut Vec<usize>, clusters: &mut [i32]) {
        if self.limits.is_empty() {
            return;
        }
        let mut kept = 0;
        for (index, place) in places(self, points, open).into_iter().enumerate() {
            let row = open[index];
            (clusters[row], open[kept]) = (self.cluster(place), row);
            kept += usize::from(!self.holds(place));
        }
        open.truncate(kept);
    }

    pub fn is_valid(&self, k: usize, dims: usize) -> bool {
        self.clusters.len() == self.limits.len()
            && self.centres.len() == self.limits.len() * dims
            && self.clusters.iter().all(|cluster| (0..k as i32).contains(cluster))
    }

    /// Whether each of `k` clusters has one centre, or none has any.
    pub fn are_one_each(&self, k: usize) -> bool {
        self.clusters.is_empty() || self.clusters.iter().copied().eq(0..k as i32)
    }
}

#[multiversion(targets("x86_64+avx512f+fma", "x86_64+avx2+fma"))]
fn places(cores: &Cores, points: Points, rows: &[usize]) -> Vec<Place> {
    let (mut places, mut lanes) = (Vec::with_capacity(rows.len()), Lanes::new(points.dims));
    for rows in rows.chunks(LANES) {
        lanes.load(points, rows);
        let found = cores.place(&lanes, points.dims);
        places.extend((0..rows.len()).map(|lane| found.at(lane)));
    }
    places
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whether the cores of one cluster of these points in the plane hold the origin.
    fn holds_origin(values: &[f32], reach: f32) -> bool {
        let labels = vec![0; values.len() / 2];
        let (points, mut cores) = (Points::new(values, 2), Cores::default());
        cores.push(0, points, reach);
        let cores = cores.calibrated(Labelled { points, labels: &labels }, labels.len());
        let mut open = vec![0];
        cores.decide(Points::new(&[0.0, 0.0], 2), &mut open, &mut [-1]);
        open.is_empty()
    }

    #[test]
    fn the_hole_in_a_ring_is_in_no_core() {
        let turn = |step: i32, radius: f32| {
            let (sine, cosine) = (step as f32).sin_cos();
            [radius * cosine, radius * sine]
        };
        let ring: Vec<f32> = (0..500).flat_map(|step| turn(step, 1.0)).collect();
        let disc: Vec<f32> = (0..500).flat_map(|step| turn(step, step as f32 / 500.0)).collect();
        assert!(!holds_origin(&ring, 0.9));
        assert!(holds_origin(&disc, 0.9));
    }
}
