//! Parquet and Arrow: find files, read features, write labels.

mod batches;
mod dataset;
mod decode;
mod discover;
mod file;
mod names;
mod partition;
mod reader;
mod select;
mod thrift;
mod write;

pub use batches::Batches;
pub use dataset::Dataset;
pub use discover::Inputs;
#[cfg(feature = "cli")]
pub use file::is_guarded;
#[cfg(feature = "cli")]
pub use names::abridge;
pub use write::{SCORE_COLUMNS, Writer, is_our_file};
