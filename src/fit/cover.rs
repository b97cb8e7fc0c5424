//! The region that the bulk of the data covers, as far as the pilot shows it.

use std::cell::Cell;

use multiversion::multiversion;

use super::pilot::Pilot;
use crate::error::Result;
use crate::graph::kernel::TILE;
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
/// Tiles that are tried for a point before all are searched.
const TRIES: usize = 8;

/// Balls around the pilot's points that belong to large groups.
pub struct Cover {
    /// Absent if there are hardly any.
    landmarks: Option<Landmarks>,
    /// The usual squared distance from a pilot point to the next.
    pub grain: f32,
}

struct Landmarks {
    tiles: Tiles,
    widest: f32,
    /// The mean of each tile.
    middles: Tiles,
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
        self.landmarks.as_ref().map(|it| parts(&it.tiles)).unwrap_or_default()
    }

    pub fn from_parts(points: Points, reaches: &[f32], grain: f32, work: &Work) -> Result<Self> {
        if points.is_empty() {
            return Ok(Self { landmarks: None, grain });
        }
        let (mut tiles, order) = Tiles::sorted(points, 0.0, &work.scratch)?;
        tiles.set_reaches(|landmark, _| reaches[order[landmark] as usize]);
        let values = tiles.rows(0..tiles.len());
        let mean = |tile| Points::new(tile, points.dims).mean();
        let middles: Vec<f32> = values.chunks(TILE * points.dims).flat_map(mean).collect();
        let middles = Tiles::of(Points::new(&middles, points.dims), 0.0, &work.scratch)?;
        Ok(Self {
            landmarks: Some(Landmarks { widest: tiles.widest_reach(), tiles, middles }),
            grain,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.landmarks.is_none()
    }

    /// Whether each of `points` is covered.
    pub fn holds(&self, points: Points) -> Vec<bool> {
        let Some(landmarks) = &self.landmarks else { return vec![false; points.len()] };
        let mut is_covered = covered_nearby(landmarks, points);
        let rest: Vec<usize> = (0..points.len()).filter(|&row| !is_covered[row]).collect();
        // A row that is covered searches no further.
        let limits = vec![Cell::new(landmarks.widest); rest.len()];
        landmarks.tiles.search(
            Points::new(&points.pick(rest.iter().copied()), points.dims),
            |row| limits[row].get(),
            |row, _, hits| {
                if hits.reached != 0 {
                    limits[row].set(0.0);
                    is_covered[rest[row]] = true;
                }
            },
        );
        is_covered
    }

    /// Whether `point` would be covered if each reach were a third longer, as is any chance hole in
    /// the cover.
    pub fn is_near(&self, point: &[f32]) -> bool {
        self.landmarks.as_ref().is_some_and(|Landmarks { tiles, .. }| {
            let mut squares = Vec::new();
            tiles.distances(point, &mut squares);
            squares
                .iter()
                .enumerate()
                .any(|(landmark, &square)| square < 1.75 * tiles.reach(landmark))
        })
    }
}

/// Whether each of `points` is covered from one of the tiles whose means are nearest, as most are.
#[multiversion(targets("x86_64+avx2"))]
fn covered_nearby(Landmarks { tiles, middles, .. }: &Landmarks, points: Points) -> Vec<bool> {
    let mut is_covered = vec![false; points.len()];
    for (is_covered, point) in is_covered.iter_mut().zip(points.rows()) {
        // Distances sort as their bits do, and the lowest bits give way to the tile's index.
        let (squares, mut keys, mut least) = (middles.tile_distances(0, point), [0; TILE], 0);
        for tile in 0..TILE {
            keys[tile] = squares[tile].to_bits() / TILE as u32 * TILE as u32 + tile as u32;
        }
        for _ in 0..TRIES.min(middles.len()) {
            // The keys that were tried wrap around, and become the largest.
            let key =
                keys.iter().fold(u32::MAX, |min, key| min.min(key.wrapping_sub(least))) + least;
            *is_covered = tiles.tile_hits(key as usize % TILE, point, 0.0).reached != 0;
            if *is_covered {
                break;
            }
            least = key + 1;
        }
    }
    is_covered
}
