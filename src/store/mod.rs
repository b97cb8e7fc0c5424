//! Where bytes live: finding input files, noticing that one changed, and atomic outputs.

mod access;
mod listing;
mod staging;
mod stamp;

pub use listing::Inputs;
pub use staging::{Staged, Target};
pub use stamp::Stamp;
