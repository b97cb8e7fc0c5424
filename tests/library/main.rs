//! Tests of the public API on data in memory. tests/command drives the binary on files.

mod accuracy;
mod api;
mod awkward_data;
mod cloud;
mod graph;
mod invariance;
mod model_file;
