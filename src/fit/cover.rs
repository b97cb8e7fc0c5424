//! The region that the bulk of the data covers, as far as the pilot shows it.

use std::cell::Cell;

use super::pilot::Pilot;
use crate::error::Result;
use crate::graph::{Points, Tiles};
use crate::runtime::Work;
use crate::stats::median;

/// A group with this many pilot rows is large enough for the graph to find.
const BULK_ROWS: usize = 40;
/// A landmark covers what is as near as its neighbour of this rank, and a little more.
const REACH_RANK: usize = 10;
const REACH: f64 = 1.15;
/// A jump of this share in the distances to a point's first neighbours is a gap around its group.
const GAP: f64 = 0.3;

/// Balls around the pilot's points that belong to large groups.
pub struct Cover {
    /// Absent if there are hardly any.
    landmarks: Option<(Tiles, f32)>,
    /// The usual squared distance from a pilot point to the next.
    pub grain: f32,
}

impl Cover {
    /// A group with under `least_share` of the rows is no part of the bulk, however large.
    pub fn of(pilot: &Pilot, least_share: f64, work: &Work) -> Result<Self> {
        let size = pilot.distinct.len();
        let least = BULK_ROWS.max((least_share * size as f64) as usize);
        let at = |rank| pilot.distances_at(rank).map(f64::sqrt).collect::<Vec<_>>();
        let ladder: Vec<Vec<f64>> = pilot.ranks_up_to(least).skip(1).map(at).collect();
        let (reaches, far) = (at(REACH_RANK), at(least));
        let has_gap = |point: usize| {
            ladder.windows(2).any(|it| it[1][point] - it[0][point] > GAP * far[point])
        };
        let has_gap: Vec<bool> = (0..size).map(has_gap).collect();
        let values = pilot.points().pick(pilot.distinct.iter().copied());
        let points = Points::new(&values, pilot.points().dims);
        let (is_inlier, copies) =
            (pilot.are_inliers(points), pilot.rows.count(points, f32::MIN_POSITIVE));

        // The one row that a rare group has in the pilot shows no gap, but it is unlike its
        // neighbours: they either lie much closer together, or have gaps themselves.
        let is_at_home = |point: usize| {
            let alike = |&other: &usize| !has_gap[other] && reaches[point] <= 2.0 * reaches[other];
            2 * pilot.nearest_distinct(point).filter(alike).count()
                > pilot.nearest_distinct(point).count()
        };
        let reach = |point: usize| match is_inlier[point] && !has_gap[point] && is_at_home(point) {
            true => Some((REACH * reaches[point]).powi(2) as f32),
            false => (copies[point] as usize >= BULK_ROWS).then_some(f32::MIN_POSITIVE),
        };
        let (bulk, reaches): (Vec<usize>, Vec<f32>) =
            (0..size).filter_map(|at| Some((at, reach(at)?))).unzip();
        let grain = median(&mut pilot.distances_at(1).collect::<Vec<_>>()) as f32;
        let is_bulk = bulk.iter().map(|&point| copies[point] as usize).sum::<usize>() >= BULK_ROWS;
        let values = points.pick(bulk.into_iter().filter(|_| is_bulk));
        Self::from_parts(Points::new(&values, points.dims), &reaches, grain, work)
    }

    /// The landmarks, row-major, and the squared reach of each.
    pub fn to_parts(&self) -> (Vec<f32>, Vec<f32>) {
        let parts = |tiles: &Tiles| {
            (tiles.rows(0..tiles.len()), (0..tiles.len()).map(|at| tiles.reach(at)).collect())
        };
        self.landmarks.as_ref().map(|(tiles, _)| parts(tiles)).unwrap_or_default()
    }

    pub fn from_parts(points: Points, reaches: &[f32], grain: f32, work: &Work) -> Result<Self> {
        if points.is_empty() {
            return Ok(Self { landmarks: None, grain });
        }
        let mut tiles = Tiles::of(points, 0.0, &work.scratch)?;
        tiles.set_reaches(|landmark, _| reaches[landmark]);
        let widest = tiles.widest_reach();
        Ok(Self { landmarks: Some((tiles, widest)), grain })
    }

    pub fn is_empty(&self) -> bool {
        self.landmarks.is_none()
    }

    /// Whether each of `points` is covered.
    pub fn holds(&self, points: Points) -> Vec<bool> {
        let Some((tiles, widest)) = &self.landmarks else { return vec![false; points.len()] };
        // A row that is covered searches no further.
        let limits = vec![Cell::new(*widest); points.len()];
        tiles.search(
            points,
            |row| limits[row].get(),
            |row, _, hits| {
                if hits.reached != 0 {
                    limits[row].set(0.0);
                }
            },
        );
        limits.into_iter().map(|limit| limit.get() == 0.0).collect()
    }

    /// Whether `point` would be covered if each reach were a third longer, as is any chance hole in
    /// the cover.
    pub fn is_near(&self, point: &[f32]) -> bool {
        self.landmarks.as_ref().is_some_and(|(tiles, _)| {
            let mut squares = Vec::new();
            tiles.distances(point, &mut squares);
            squares
                .iter()
                .enumerate()
                .any(|(landmark, &square)| square < 1.75 * tiles.reach(landmark))
        })
    }
}
