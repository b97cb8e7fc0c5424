//! From a table's features to points: sampling, scaling, metrics and projection.

mod metric;
mod preparation;
mod project;
mod sample;
mod scale;

pub use preparation::{FARTHEST, Preparation, Prepared};
pub use project::Components;
pub use sample::{Sample, Usability};
