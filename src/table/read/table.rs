//! A data set with its features chosen, as a source of rows.

use arrow::datatypes::Schema;

use super::dataset::Dataset;
use super::reader;
use super::select::{self, Selection};
use crate::error::Result;
use crate::runtime::Work;
use crate::table::source::{Feature, Features, Sink, Source};

impl Dataset {
    /// The table with the features that `selection` chooses. It must have rows.
    pub fn select(&self, selection: &Selection, work: &Work) -> Result<Table<'_>> {
        let schemas: Vec<&Schema> = self.shapes.iter().map(|shape| &shape.arrow).collect();
        let measure = |feature: &Feature| {
            self.check_feature(&Feature { length: Some(1), ..feature.clone() })?;
            let mut lengths =
                self.groups(None, work).map(|group| group?.first_length(feature, work));
            lengths.find_map(Result::transpose).transpose()
        };
        self.with_features(select::select(&schemas, &self.keys, selection, measure)?)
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

    fn visit(&self, needed: Option<&[u64]>, work: &Work, sink: &Sink) -> Result<()> {
        let read = |reader: &reader::Reader| reader.read(&mut |first, block| sink(first, block));
        for window in reader::windows(self.dataset.groups(needed, work), work) {
            reader::process(&window?, &self.features, work, read)?;
        }
        Ok(())
    }

    fn locate(&self, position: u64) -> String {
        let parts = &self.dataset.parts;
        parts[parts.partition_point(|part| part.first <= position) - 1].locate(position)
    }
}
