//! The nearest-neighbour graph of the sample's inliers, in which clusters are counted.

use super::pilot::{Pilot, copies};
use crate::community::Network;
use crate::error::Result;
use crate::graph::{Neighbours, Points, Tiles};
use crate::runtime::Work;

/// Rows in the survey, at most, and the bytes that each takes besides its point.
pub const SURVEY_ROWS: usize = 12_000;
const ROW_BYTES: usize = 1200;
/// Data of lower dimension is thin: lines, rings and shapes in the plane.
const THIN: f64 = 2.7;
/// Data of lower dimension lies along lines.
pub const LINE: f64 = 1.2;
/// A link is dropped if it is this many times as long, squared, as those of the point that it
/// leads to. The point that it comes from is then no part of that cluster.
const OVERREACH: f32 = 9.0;

pub struct Survey {
    /// The distinct points that are no outliers, in KD order.
    values: Vec<f32>,
    pub dims: usize,
    /// The rows at each.
    pub copies: Vec<u32>,
    /// All the rows, with the outliers.
    pub rows: u32,
    pub network: Network,
    /// For thin data, the same with more neighbours.
    pub wider: Option<Network>,
    /// Neighbours that each point links to.
    pub rank: usize,
    /// The intrinsic dimension.
    pub dimension: f64,
}

/// Neighbours to link each of this many points to: few enough that small clusters stay apart.
pub fn rank_for(points: usize) -> usize {
    (points / 15).clamp(5, 15).min(points / 2).max(1)
}

impl Survey {
    pub fn new(sample: Points, pilot: &Pilot, work: &Work) -> Result<Self> {
        let affordable = work.scratch.unspent() as usize / (ROW_BYTES + 12 * sample.dims);
        let points = sample.head(affordable.min(SURVEY_ROWS).max(pilot.points().len()));
        let mut distinct = copies(points);
        let values = points.pick(distinct.iter().map(|&(row, _)| row));
        let mut is_inlier = pilot.are_inliers(Points::new(&values, points.dims)).into_iter();
        distinct.retain(|_| is_inlier.next() == Some(true));

        let values = points.pick(distinct.iter().map(|&(row, _)| row));
        let (tiles, order) = Tiles::sorted(Points::new(&values, points.dims), 0.0, &work.scratch)?;
        let copies = order.iter().map(|&index| distinct[index as usize].1).collect();
        let (size, rank) = (tiles.len(), rank_for(tiles.len()));
        let values = tiles.rows(0..size);
        let find = |rank: usize| {
            Neighbours::find(&tiles, Points::new(&values, points.dims), rank + 1, work)
        };
        let nearest = find(rank)?;
        let dimension = nearest.dimension(0..size, rank);
        let graph = |rank| find(rank).map(|neighbours| network(&neighbours, size));
        let wide_rank = (size / 5).clamp(rank, 40).max(size / 100);
        let (network, wider) = match dimension {
            // Along a line, chance alone breaks the usual graph into pieces.
            ..LINE => (
                graph((wide_rank * 2 / 3).max(rank))?,
                Some(graph((size / 3).clamp(rank, 2 * wide_rank))?),
            ),
            ..THIN => (network(&nearest, size), Some(graph(wide_rank)?)),
            _ => (network(&nearest, size), None),
        };
        Ok(Self {
            values,
            dims: points.dims,
            copies,
            rows: points.len() as u32,
            network,
            wider,
            rank,
            dimension,
        })
    }

    pub fn points(&self) -> Points<'_> {
        Points::new(&self.values, self.dims)
    }

    pub fn is_thin(&self) -> bool {
        self.wider.is_some()
    }
}

/// Links each of `size` points to its `neighbours` among them.
pub fn network(neighbours: &Neighbours, size: usize) -> Network {
    let is_close = |&(to, square): &(usize, f32)| {
        square <= OVERREACH * neighbours.square_at(to, neighbours.count)
    };
    let own = |from| neighbours.of(from).filter(is_close).map(move |(to, _)| (from, to));
    Network::new(size, (0..size).flat_map(own))
}
