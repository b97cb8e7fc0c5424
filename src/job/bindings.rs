//! Facts that the Python package needs. They are not part of the API, and change without notice.

use arrow::datatypes::Schema;

use crate::config::Options;
use crate::fit::{SampleSize, sampling_rate};
use crate::model::Detail;

/// The name of every option but `progress`.
pub fn option_names() -> Vec<String> {
    Options::default().by_name().into_iter().map(|(name, _)| name).collect()
}

/// The columns that labelling adds under these options.
pub fn new_columns(options: &Options) -> Schema {
    Schema::new(crate::model::new_columns(&options.label_column, Detail::of(options)))
}

/// The rows that a fit needs of a table of `rows` rows, if a row of features takes `row_bytes`.
pub fn sample_rows(options: &Options, rows: u64, row_bytes: u64) -> crate::error::Result<usize> {
    let work = options.start(&std::env::temp_dir())?;
    let for_rare = (sampling_rate(rows, options) * rows as f64) as u64;
    let for_rare = for_rare.min(work.scratch.for_sample() / row_bytes.max(1));
    Ok(SampleSize::of(options).within(row_bytes, &work.scratch).max(for_rare as usize))
}
