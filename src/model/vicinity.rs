//! Scores the rows that lie deep in a cluster from the few vertices and landmarks around its centre.

use serde::{Deserialize, Serialize};

use super::fitted::Fitted;
use super::remoteness::Nearby;
use super::scoring::Scoring;
use crate::graph::kernel::TILE;
use crate::graph::{Points, Tiles};
use crate::runtime::Scratch;

/// The most tiles of each kind in a vicinity.
pub const MAX_TILES: usize = 4;

/// The tiles of each kind in a cluster's vicinity. With none, its rows go by all that there are.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Extent {
    pub vertices: usize,
    pub landmarks: usize,
}

#[derive(Default)]
pub struct Vicinity {
    /// Some of the [counted](Fitted::counted) vertices.
    pub vertices: Option<Tiles>,
    pub landmarks: Option<Nearby>,
}

impl Fitted {
    /// The vicinity of a cluster that has a core.
    pub fn vicinity(&self, scoring: &Scoring, cluster: usize, extent: Extent) -> Vicinity {
        let (all, centres) = (self.counted(), self.header.cores.centres(self.voters.tiles.dims()));
        let nearest = || {
            let (mut squares, mut order) = (Vec::new(), (0..all.len()).collect::<Vec<_>>());
            all.distances(centres.row(cluster), &mut squares);
            order.sort_by(|&a, &b| squares[a].total_cmp(&squares[b]));
            let values = all.rows(order.into_iter().take(extent.vertices * TILE));
            Tiles::of(Points::new(&values, all.dims()), 0.0, &Scratch::unbounded()).ok()
        };
        let nearby = || scoring.remoteness.nearby(&scoring.homes[cluster].centre, extent.landmarks);
        Vicinity {
            vertices: (extent.vertices > 0).then(nearest).flatten(),
            landmarks: (extent.landmarks > 0).then(nearby),
        }
    }

    /// The vicinity of each cluster that has one.
    pub fn vicinities(&self) -> &[Vicinity] {
        self.vicinities.get_or_init(|| {
            let extents = self.header.extents.iter().enumerate();
            let of =
                |scoring| extents.map(|(at, &extent)| self.vicinity(scoring, at, extent)).collect();
            self.header.scoring.as_ref().map_or_else(Vec::new, of)
        })
    }
}
