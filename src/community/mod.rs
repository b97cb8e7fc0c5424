//! Groups in a graph of nearest neighbours: Louvain's communities, joined unless a valley parts them.

mod louvain;
mod merge;
mod network;
mod slice;
mod valley;

pub use louvain::{communities, polish};
pub use merge::{Groups, Pair};
pub use network::{Network, renumber};
pub use slice::is_slice;
pub use valley::valley;
