//! A first clustering of some points, from which the full solve starts.

use crate::error::Result;
use crate::graph::{Neighbours, Points, Tiles};
use crate::runtime::Work;

pub struct Guide {
    pub tiles: Tiles,
    /// The cluster of each point.
    pub clusters: Vec<u32>,
}

impl Guide {
    /// `points` should be in KD order.
    pub fn new(points: Points, clusters: Vec<u32>, work: &Work) -> Result<Self> {
        Ok(Self { tiles: Tiles::of(points, 0.0, &work.scratch)?, clusters })
    }

    /// For each of `points`, the cluster of the nearest of ours.
    pub fn assign(&self, points: Points, work: &Work) -> Result<Vec<u32>> {
        let found = Neighbours::find(&self.tiles, points, 1, work)?;
        Ok(found.nearest().map(|index| self.clusters[index]).collect())
    }
}
