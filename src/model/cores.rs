//! Labels the rows that lie deep in a compact cluster from its centre alone.
//!
//! A core is the part of a ball around a cluster's mean that is nearer to it than to any other mean,
//! by a margin. Ball and margin are set so that the vertices in a core all but always belong to it.

use multiversion::multiversion;
use serde::{Deserialize, Serialize};

use super::shortcut::{ERROR_ONE_IN, Labelled};
use crate::graph::kernel::squared_distance;
use crate::graph::{LANES, Lanes, Points};

/// A ball ends at this share of the squared distance to the first outlier around it.
const CLEARANCE: f32 = 0.9;
/// A cluster with fewer vertices says too little about its shape.
const MIN_VERTICES: usize = 30;

#[derive(Default, Serialize, Deserialize)]
pub struct Cores {
    /// The row-major mean of each cluster.
    centres: Vec<f32>,
    /// The squared radius of each ball.
    limits: Vec<f32>,
    /// By how much a row's squared distance to the next centre must be the greater.
    margin: f32,
}

/// Where a row lies among the centres.
#[derive(Clone, Copy)]
pub struct Place {
    pub cluster: i32,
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
        Place { cluster: self.nearest[lane], square, lead: self.next[lane] - square }
    }
}

impl Cores {
    /// A row in a ball is, on average, within the squared radius `reach` of that cluster's vertices.
    /// So no ball spans a hole or the empty space around a thin shape, where a row has no neighbours.
    pub fn fit(vertices: Labelled, k: usize, reach: f32) -> Self {
        let (points, rows) = (vertices.points, (0..vertices.labels.len()).collect::<Vec<_>>());
        let mut members = vec![Vec::new(); k];
        for (point, &label) in points.rows().zip(vertices.labels).filter(|(_, it)| **it >= 0) {
            members[label as usize].push(point);
        }
        let mut this = Self::default();
        for members in members {
            let count = members.len().max(1) as f64;
            let total = |at: usize| members.iter().map(|point| f64::from(point[at])).sum::<f64>();
            let centre: Vec<f32> = (0..points.dims).map(|at| (total(at) / count) as f32).collect();
            let squares = members.iter().map(|point| f64::from(squared_distance(point, &centre)));
            let limit = reach - (squares.sum::<f64>() / count) as f32;
            this.limits.push(if members.len() < MIN_VERTICES { 0.0 } else { limit.max(0.0) });
            this.centres.extend(centre);
        }

        let places = places(&this, points, &rows);
        let labelled = || places.iter().zip(vertices.labels);
        for (place, _) in labelled().filter(|(_, label)| **label < 0) {
            let limit = &mut this.limits[place.cluster as usize];
            *limit = limit.min(CLEARANCE * place.square);
        }
        let wrong =
            labelled().filter(|&(&place, &label)| label != place.cluster && this.holds(place));
        let mut leads: Vec<f32> = wrong.map(|(place, _)| place.lead).collect();
        leads.sort_unstable_by(|a, b| b.total_cmp(a));
        this.margin = leads.get(rows.len() / ERROR_ONE_IN).copied().unwrap_or(0.0);
        // Cores that settle few rows cost more than they save.
        let settled = places.iter().filter(|&&place| this.holds(place)).count();
        if 4 * settled > rows.len() { this } else { Self::default() }
    }

    /// One for each cluster of the graph, or none.
    pub fn centres(&self, dims: usize) -> Points<'_> {
        Points::new(&self.centres, dims)
    }

    /// These cores, with the squared radius of each ball at most `most(cluster)`.
    pub fn shrunk(&self, most: impl Fn(usize) -> f32) -> Self {
        let limits =
            self.limits.iter().enumerate().map(|(at, limit)| limit.min(most(at))).collect();
        Self { centres: self.centres.clone(), limits, margin: self.margin }
    }

    /// A row with a NaN is in no core.
    #[inline(always)]
    pub fn place(&self, lanes: &Lanes, dims: usize) -> Places {
        let (mut nearest, mut least, mut next) = ([0; LANES], [f32::MAX; LANES], [f32::MAX; LANES]);
        for (cluster, centre) in (0..).zip(self.centres.chunks_exact(dims)) {
            let squares = lanes.squares(centre);
            for lane in 0..LANES {
                let (square, old) = (squares[lane], least[lane]);
                let loser = if square < old { old } else { square };
                next[lane] = if loser < next[lane] { loser } else { next[lane] };
                least[lane] = if square < old { square } else { old };
                // Clusters ascend, so the latest winner is the greatest.
                nearest[lane] = nearest[lane].max(if square < old { cluster } else { 0 });
            }
        }
        Places { nearest, least, next }
    }

    #[inline(always)]
    pub fn holds(&self, place: Place) -> bool {
        (place.square < self.limits[place.cluster as usize]) & (place.lead > self.margin)
    }

    /// Writes the likeliest cluster of each `open` row, and keeps open those that are in no core.
    pub fn decide(&self, points: Points, open: &mut Vec<usize>, clusters: &mut [i32]) {
        if self.limits.is_empty() {
            return;
        }
        let mut kept = 0;
        for (index, place) in places(self, points, open).into_iter().enumerate() {
            let row = open[index];
            (clusters[row], open[kept]) = (place.cluster, row);
            kept += usize::from(!self.holds(place));
        }
        open.truncate(kept);
    }

    pub fn is_valid(&self, k: usize, dims: usize) -> bool {
        [0, k].contains(&self.limits.len()) && self.centres.len() == self.limits.len() * dims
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
        let cores =
            Cores::fit(Labelled { points: Points::new(values, 2), labels: &labels }, 1, reach);
        let mut open = vec![0];
        cores.decide(Points::new(&[0.0, 0.0], 2), &mut open, &mut [-1]);
        open.is_empty()
    }

    #[test]
    fn the_hole_in_a_ring_is_in_no_core() {
        let turn = |step: i32, radius: f32| {
            [step as f32].map(f32::sin_cos).map(|(y, x)| [x * radius, y * radius])[0]
        };
        let ring: Vec<f32> = (0..500).flat_map(|step| turn(step, 1.0)).collect();
        let disc: Vec<f32> = (0..500).flat_map(|step| turn(step, step as f32 / 500.0)).collect();
        assert!(!holds_origin(&ring, 0.9));
        assert!(holds_origin(&disc, 0.9));
    }
}
