//! Facts that the Python package needs. They are not part of the API, and change without notice.

use arrow::datatypes::Schema;

use crate::config::Options;
use crate::model::Detail;

/// The name of every option but `progress`.
pub fn option_names() -> Vec<String> {
    Options::default().by_name().into_iter().map(|(name, _)| name).collect()
}

/// The columns that labelling adds under these options.
pub fn new_columns(options: &Options) -> Schema {
    Schema::new(crate::model::new_columns(&options.label_column, Detail::of(options)))
}

/// The rows that a fit samples, if a row of features takes `row_bytes`.
pub fn sample_rows(options: &Options, row_bytes: u64) -> crate::error::Result<usize> {
    let work = options.start(&std::env::temp_dir())?;
    Ok(crate::fit::SampleSize::of(options).within(row_bytes, &work.scratch))
}
