//! Radius search with kiddo, which beats the tile scan on sparse graphs in few dimensions.

use kiddo::{ImmutableKdTree, SquaredEuclidean};

use super::Tiles;
use super::kernel::squared_distance;

/// kiddo's dimension is a compile-time constant, and padding is slow: hence a tree for each.
pub enum KdTree {
    Plane(Tree<2>),
    Space(Tree<3>),
}

pub struct Tree<const DIMS: usize> {
    tree: ImmutableKdTree<f32, DIMS>,
    points: Vec<[f32; DIMS]>,
}

impl KdTree {
    /// Bytes for each point while the tree is built. kiddo builds in memory.
    pub const BYTES_PER_POINT: u64 = 64;

    /// A tree over the same points, if their dimension is one that we compile.
    pub fn new(tiles: &Tiles) -> Option<Self> {
        match tiles.dims() {
            2 => Tree::new(tiles).map(Self::Plane),
            3 => Tree::new(tiles).map(Self::Space),
            _ => None,
        }
    }

    /// Calls `found(index, squared_distance)`, in no set order, for each point strictly within
    /// the squared radius `limit` of point `centre`.
    pub fn within(&self, centre: usize, limit: f32, found: impl FnMut(usize, f32)) {
        match self {
            Self::Plane(tree) => tree.within(centre, limit, found),
            Self::Space(tree) => tree.within(centre, limit, found),
        }
    }
}

impl<const DIMS: usize> Tree<DIMS> {
    fn new(tiles: &Tiles) -> Option<Self> {
        let points = tiles.rows(0..tiles.len()).as_chunks().0.to_vec();
        Some(Self { tree: ImmutableKdTree::new_from_slice(&points).ok()?, points })
    }

    fn within(&self, centre: usize, limit: f32, mut found: impl FnMut(usize, f32)) {
        let centre = &self.points[centre];
        // kiddo rounds in its own way, so ask for a little more and decide as the kernels do.
        let query = self.tree.query(centre).within::<SquaredEuclidean<f32>>(limit * 1.0001);
        for candidate in query.unsorted().execute() {
            let index = candidate.item as usize;
            let distance = squared_distance(&self.points[index], centre);
            if distance < limit {
                found(index, distance);
            }
        }
    }
}
