//! Many Parquet files as one table.
//!
//! Only a few numbers are kept for each file. Footers are read again in each pass, so memory does
//! not grow with them, and a file is open only while it is being read.

use std::path::PathBuf;
use std::sync::Arc;

use arrow::datatypes::Schema;
use parquet::arrow::parquet_to_arrow_schema;
use parquet::file::metadata::{KeyValue, ParquetMetaData};
use parquet::schema::types::SchemaDescPtr;

use super::discover::Inputs;
use super::file::{Handle, Stamp, guard};
use super::partition::{Keys, Value};
use super::reader::{self, Footer, Group};
use super::select;
use crate::error::{Error, Result};
use crate::run::Run;
use crate::source::{Feature, Features, Sink, Source, among};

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
}

/// A schema that some parts share, with the key-value metadata of the first of them.
pub struct Shape {
    pub parquet: SchemaDescPtr,
    pub arrow: Schema,
    pub metadata: Vec<KeyValue>,
    pub first_part: usize,
}

pub struct Dataset {
    /// Parts with no rows are left out, unless there is no other.
    pub parts: Vec<Part>,
    pub shapes: Vec<Shape>,
    pub keys: Keys,
}

impl Dataset {
    pub fn open(inputs: &Inputs, run: &Run) -> Result<Self> {
        inputs.warnings.iter().for_each(|warning| run.warn(warning));
        let mut dataset =
            Self { parts: Vec::new(), shapes: Vec::new(), keys: Keys::of(&inputs.relative) };
        let mut empty = None;
        for (path, relative) in inputs.files.iter().zip(&inputs.relative) {
            run.check()?;
            let handle = Handle::open(path)?;
            let footer = handle.footer(run)?;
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
            self.shapes.push(Shape { parquet, arrow, metadata, first_part: self.parts.len() });
        }
        let counts = footer.row_groups().iter().map(|group| group.num_rows() as u64);
        self.parts.push(Part {
            path: handle.path.to_path_buf(),
            relative: relative.to_owned(),
            stamp: handle.stamp,
            shape: known.unwrap_or(self.shapes.len() - 1),
            first: self.rows(),
            rows: counts.clone().sum(),
            row_groups: counts.filter(|&rows| rows > 0).count(),
        });
        Ok(())
    }

    pub fn rows(&self) -> u64 {
        self.parts.last().map_or(0, |part| part.first + part.rows)
    }

    /// Fails if any file is not as it was when it was opened.
    pub fn verify_unchanged(&self) -> Result<()> {
        self.parts.iter().try_for_each(|part| part.stamp.verify(&part.path))
    }

    /// The row groups that have rows, in order; with `needed`, only those that hold one of them.
    pub fn groups<'a>(
        &'a self,
        needed: Option<&'a [u64]>,
        run: &'a Run,
    ) -> impl Iterator<Item = Result<Group<'a>>> {
        let is_needed = move |first, rows| {
            rows > 0 && needed.is_none_or(|needed| !among(needed, first, rows).is_empty())
        };
        let parts = self
            .parts
            .iter()
            .enumerate()
            .filter(move |(_, part)| is_needed(part.first, part.rows as usize));
        parts.flat_map(move |(number, part)| match Footer::read(part, run) {
            Err(error) => vec![Err(error)],
            Ok(footer) => {
                let (footer, mut next) = (Arc::new(footer), part.first);
                let groups =
                    footer.parquet().row_groups().iter().enumerate().map(|(index, group)| {
                        let (first, rows) = (next, group.num_rows() as usize);
                        next += rows as u64;
                        Group {
                            dataset: self,
                            part: number,
                            footer: Arc::clone(&footer),
                            index,
                            first,
                            rows,
                        }
                    });
                groups.filter(|group| is_needed(group.first, group.rows)).map(Ok).collect()
            }
        })
    }

    /// The value of a feature that `part` holds only in its path.
    pub fn partition_feature(&self, part: &Part, feature: &Feature) -> Option<Value> {
        let [name] = &feature.path[..] else { return None };
        self.keys
            .value(name, &part.relative)
            .filter(|_| self.shapes[part.shape].arrow.field_with_name(name).is_err())
    }

    /// The table with the features that the options choose.
    pub fn select(&self, run: &Run) -> Result<Table<'_>> {
        if self.rows() == 0 {
            return Err(Error::TooFewRows { distinct: 0, k: run.options.k.unwrap_or(1) });
        }
        let schemas: Vec<&Schema> = self.shapes.iter().map(|shape| &shape.arrow).collect();
        let measure = |feature: &Feature| {
            self.check_feature(&Feature { length: Some(1), ..feature.clone() })?;
            let mut lengths = self.groups(None, run).map(|group| group?.first_length(feature, run));
            lengths.find_map(Result::transpose).transpose()
        };
        self.with_features(select::select(&schemas, &self.keys, &run.options, measure)?)
    }

    pub fn with_features(&self, features: Features) -> Result<Table<'_>> {
        features.0.iter().try_for_each(|feature| self.check_feature(feature))?;
        Ok(Table { dataset: self, features })
    }

    fn check_feature(&self, feature: &Feature) -> Result<()> {
        self.shapes.iter().try_for_each(|shape| {
            let part = &self.parts[shape.first_part];
            let place = part.path.display().to_string();
            match self.partition_feature(part, feature) {
                Some(_) => {
                    select::check_feature(&Schema::new(self.keys.0.clone()), feature, &place)
                }
                None => select::check_feature(&shape.arrow, feature, &place),
            }
        })
    }
}

/// A data set and its features.
pub struct Table<'a> {
    pub dataset: &'a Dataset,
    features: Features,
}

impl Source for Table<'_> {
    fn rows(&self) -> u64 {
        self.dataset.rows()
    }

    fn features(&self) -> &Features {
        &self.features
    }

    fn visit(&self, needed: Option<&[u64]>, run: &Run, sink: &Sink) -> Result<()> {
        let read = |reader: &reader::Reader| reader.read(&mut |first, block| sink(first, block));
        for window in reader::windows(self.dataset.groups(needed, run), run) {
            reader::process(&window?, &self.features, run, read)?;
        }
        Ok(())
    }

    fn locate(&self, position: u64) -> String {
        let parts = &self.dataset.parts;
        parts[parts.partition_point(|part| part.first <= position) - 1].locate(position)
    }
}

impl Part {
    /// Words for the row at `position` of the table.
    pub fn locate(&self, position: u64) -> String {
        format!("row {} of {}", position - self.first, self.path.display())
    }
}
