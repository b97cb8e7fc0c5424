//! Neighbour search, and the rounded kernel matrix as a pattern-only CSR.

mod boxes;
mod components;
mod csr;
mod kdtree;
pub mod kernel;
mod lanes;
mod neighbours;
mod order;
mod points;
pub mod radius;
mod ranks;
mod tiles;

pub use boxes::Boxes;
pub use components::component_sizes;
pub use csr::{Csr, Rule, Search};
pub use kdtree::KdTree;
pub use kernel::set_bits;
pub use lanes::{LANES, Lanes, squares_to};
pub use neighbours::Neighbours;
pub use points::Points;
pub use ranks::Ranker;
pub use tiles::{Reaches, Tiles};
