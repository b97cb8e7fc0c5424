//! The tree of bounding boxes over some tiles.

use super::kernel::FAN;
use crate::error::Result;
use crate::runtime::{Buffer, Scratch};

/// The lower and upper bound of nothing.
pub const EMPTY: (f32, f32) = (f32::INFINITY, f32::NEG_INFINITY);

#[derive(Default)]
pub struct Boxes {
    /// `levels[0]` bounds the tiles and each next level bounds the one before, up to one node.
    levels: Vec<Buffer<f32>>,
    dims: usize,
}

impl Boxes {
    /// `extent(tile, dimension)` gives a lower and an upper bound.
    pub(super) fn new(
        tiles: usize,
        dims: usize,
        extent: impl Fn(usize, usize) -> (f32, f32),
        scratch: &Scratch,
    ) -> Result<Self> {
        let (mut levels, mut children) = (Vec::<Buffer<f32>>::new(), tiles);
        while levels.is_empty() || children > 1 {
            let nodes = children.div_ceil(FAN).max(1);
            let mut level = scratch.zeroed(nodes * dims * 2 * FAN)?;
            for (index, bounds) in level.chunks_mut(2 * FAN).enumerate() {
                let (node, dimension) = (index / dims, index % dims);
                for slot in 0..FAN {
                    let child = node * FAN + slot;
                    (bounds[slot], bounds[FAN + slot]) = match levels.last() {
                        _ if child >= children => EMPTY,
                        Some(below) => {
                            let below = &below[(child * dims + dimension) * 2 * FAN..];
                            let pairs = (0..FAN).map(|slot| (below[slot], below[FAN + slot]));
                            pairs.fold(EMPTY, |all, one| (all.0.min(one.0), all.1.max(one.1)))
                        }
                        None => extent(child, dimension),
                    };
                }
            }
            levels.push(level);
            children = nodes;
        }
        Ok(Self { levels, dims })
    }

    /// That of the root. Tiles have height 0.
    pub(super) fn height(&self) -> usize {
        self.levels.len()
    }

    #[inline]
    pub(super) fn node(&self, height: usize, index: usize) -> &[f32] {
        let size = self.dims * 2 * FAN;
        &self.levels[height - 1][index * size..][..size]
    }

    /// Squared distances from `query` to the boxes of a node; infinite for an empty one.
    pub(super) fn distances(&self, height: usize, index: usize, query: &[f32]) -> [f32; FAN] {
        // Unlike `f32::max`, this is one instruction.
        let greater = |a: f32, b: f32| if a > b { a } else { b };
        let mut bounds = [0f32; FAN];
        for (edges, &value) in
            self.node(height, index).as_chunks::<{ 2 * FAN }>().0.iter().zip(query)
        {
            for child in 0..FAN {
                let gap = greater(greater(edges[child] - value, value - edges[FAN + child]), 0.0);
                bounds[child] += gap * gap;
            }
        }
        bounds
    }
}
