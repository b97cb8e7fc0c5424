//! Clusters that are too rare to be part of the graph, and stand clear of everything else.
//!
//! Each is a part of the graph by itself, whose one eigenvector gives all its rows the same vote.
//! So the ball that holds it is all that labelling needs.

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::graph::kernel::squared_distance;
use crate::graph::{Points, Tiles};
use crate::prepare::FARTHEST;
use crate::runtime::Scratch;

#[derive(Clone, Serialize, Deserialize)]
pub struct Island {
    pub centre: Vec<f32>,
    /// The squared radius of its ball.
    pub limit: f32,
    /// An estimate of its rows.
    pub rows: f64,
    /// A few of its points, row-major, to estimate degrees by.
    pub witnesses: Vec<f32>,
}

impl Island {
    /// How many of its rows are within the squared radius `limit` of `point`.
    pub fn degree(&self, point: &[f32], limit: f32) -> i64 {
        let witnesses = self.witnesses.chunks(point.len());
        let near = witnesses.clone().filter(|other| squared_distance(point, other) < limit).count();
        ((self.rows * near as f64 / witnesses.len() as f64) as i64).max(1)
    }

    pub fn is_valid(&self, dims: usize) -> bool {
        self.centre.len() == dims
            && self.centre.iter().all(|value| value.abs() <= FARTHEST)
            && self.witnesses.len().is_multiple_of(dims)
    }
}

/// The balls of some islands, ready to be searched.
pub struct Balls {
    centres: Tiles,
    widest: f32,
}

impl Balls {
    /// `None` if there are no `islands`.
    pub fn of(islands: &[Island]) -> Result<Option<Self>> {
        let Some(first) = islands.first() else { return Ok(None) };
        let values: Vec<f32> = islands.iter().flat_map(|island| &island.centre).copied().collect();
        let mut centres =
            Tiles::of(Points::new(&values, first.centre.len()), 0.0, &Scratch::unbounded())?;
        centres.set_reaches(|index, _| islands[index].limit);
        Ok(Some(Self { widest: centres.widest_reach(), centres }))
    }

    /// For each of `points`, the first island whose ball holds it.
    pub fn holding(&self, points: Points) -> Vec<Option<usize>> {
        let mut islands = vec![None; points.len()];
        self.centres.search(
            points,
            |_| self.widest,
            |row, first, hits| {
                let island =
                    (hits.reached != 0).then(|| first + hits.reached.trailing_zeros() as usize);
                islands[row] = islands[row].or(island);
            },
        );
        islands
    }

    /// The island with the nearest centre.
    pub fn nearest(&self, point: &[f32]) -> Option<usize> {
        self.centres.nearest(point)
    }
}
