//! Many Parquet files as one table.
//!
//! Only a few numbers are kept for each file. Footers are read again in each pass, so memory does
//! not grow with them, and a file is open only while it is being read.

use std::path::PathBuf;

use arrow::datatypes::Schema;
use parquet::arrow::parquet_to_arrow_schema;
use parquet::file::metadata::{KeyValue, ParquetMetaData};
use parquet::schema::types::SchemaDescPtr;

use super::file::{Handle, guard, our_labels};
use super::indexes::Aids;
use super::partition::{Keys, Value};
use crate::error::Result;
use crate::runtime::Work;
use crate::store::{Inputs, Stamp};
use crate::table::source::Feature;

/// Files whose footers are asked for before they are needed.
pub const FOOTERS_AHEAD: usize = 16;

/// One file.
pub struct Part {
    pub path: PathBuf,
    pub relative: PathBuf,
    pub stamp: Stamp,
    /// Its index in [`Dataset::shapes`].
    pub shape: usize,
    /// The position of its first row in the table.
    pub first: u64,
    pub rows: u64,
    pub row_groups: usize,
    pub aids: Aids,
}

/// A schema that some parts share, with the key-value metadata of the first of them.
pub struct Shape {
    pub parquet: SchemaDescPtr,
    pub arrow: Schema,
    pub metadata: Vec<KeyValue>,
    pub first_part: usize,
    /// The label columns that robsc added to the first of them.
    pub our_labels: Vec<String>,
}

pub struct Dataset {
    /// Parts with no rows are left out, unless there is no other.
    pub parts: Vec<Part>,
    pub shapes: Vec<Shape>,
    pub keys: Keys,
}

impl Dataset {
    pub fn open(inputs: &Inputs, work: &Work) -> Result<Self> {
        inputs.warnings.iter().for_each(|warning| work.warn(warning));
        let mut dataset =
            Self { parts: Vec::new(), shapes: Vec::new(), keys: Keys::of(&inputs.relative) };
        let mut empty = None;
        for (index, (found, relative)) in inputs.files.iter().zip(&inputs.relative).enumerate() {
            work.check()?;
            let ahead = inputs.files[index..].iter().take(FOOTERS_AHEAD);
            ahead.flat_map(|it| &it.stamp).for_each(Stamp::expect_read);
            let handle = Handle::open(found)?;
            let footer = handle.footer(work)?;
            if footer.row_groups().iter().any(|group| group.num_rows() > 0) {
                dataset.add(&handle, relative, &footer)?;
            } else if empty.is_none() {
                empty = Some((handle, relative, footer));
            }
        }
        if let Some((handle, relative, footer)) = empty.filter(|_| dataset.parts.is_empty()) {
            dataset.add(&handle, relative, &footer)?;
        }
        Ok(dataset)
    }

    fn add(
        &mut self,
        handle: &Handle,
        relative: &std::path::Path,
        footer: &ParquetMetaData,
    ) -> Result<()> {
        let (parquet, metadata) = (
            footer.file_metadata().schema_descr_ptr(),
            footer.file_metadata().key_value_metadata(),
        );
        let known = self
            .shapes
            .iter()
            .position(|shape| shape.parquet.root_schema() == parquet.root_schema());
        if known.is_none() {
            // A stored Arrow schema only refines the types, so do without one that is unreadable.
            let arrow = guard(|| parquet_to_arrow_schema(&parquet, metadata))
                .or_else(|_| handle.decode(|| parquet_to_arrow_schema(&parquet, None)))?;
            let metadata = metadata.cloned().unwrap_or_default();
            let (first_part, our_labels) = (self.parts.len(), our_labels(footer));
            self.shapes.push(Shape { parquet, arrow, metadata, first_part, our_labels });
        }
        let counts = footer.row_groups().iter().map(|group| group.num_rows() as u64);
        self.parts.push(Part {
            path: handle.path.to_path_buf(),
            relative: relative.to_owned(),
            stamp: handle.stamp().clone(),
            shape: known.unwrap_or(self.shapes.len() - 1),
            first: self.rows(),
            rows: counts.clone().sum(),
            aids: Aids::of(footer),
            row_groups: counts.filter(|&rows| rows > 0).count(),
        });
        Ok(())
    }

    pub fn rows(&self) -> u64 {
        self.parts.last().map_or(0, |part| part.first + part.rows)
    }

    /// Fails if any file is not as it was when it was opened.
    pub fn verify_unchanged(&self) -> Result<()> {
        Stamp::verify_all(self.parts.iter().map(|part| (&part.stamp, part.path.as_path())))
    }

    /// The value of a feature that `part` holds only in its path.
    pub fn partition_feature(&self, part: &Part, feature: &Feature) -> Option<Value> {
        let [name] = &feature.path[..] else { return None };
        self.keys
            .value(name, &part.relative)
            .filter(|_| self.shapes[part.shape].arrow.field_with_name(name).is_err())
    }
}

impl Part {
    /// Words for the row at `position` of the table.
    pub fn locate(&self, position: u64) -> String {
        format!("row {} of {}", position - self.first, self.path.display())
    }
}
