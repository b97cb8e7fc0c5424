//! Prepares a table column by column, where each coordinate depends on one column alone.

use super::preparation::FARTHEST;
use super::scale::rescale;
use crate::table::Numbers;

/// The map from one dimension of the features to one coordinate. Each pair is a centre and a factor.
pub struct Axis {
    pub(super) source: usize,
    pub(super) scaling: Option<(f64, f64)>,
    pub(super) centring: (f64, f64),
}

#[inline(always)]
pub(super) fn coordinate(value: f64) -> f32 {
    (value as f32).clamp(-FARTHEST, FARTHEST)
}

impl Axis {
    /// The coordinates of the rows from `start` on, bit for bit those of their points. A value that
    /// is not finite gives NaN.
    #[inline(always)]
    pub fn fill(&self, columns: &[Numbers], start: usize, coordinates: &mut [f32]) {
        match columns[self.source] {
            Numbers::Single(values) => self.map(&values[start..], coordinates),
            Numbers::Double(values) => self.map(&values[start..], coordinates),
        }
    }

    #[inline(always)]
    fn map<T: Copy + Into<f64>>(&self, values: &[T], coordinates: &mut [f32]) {
        for (slot, &value) in coordinates.iter_mut().zip(values) {
            let value: f64 = value.into();
            let scaled = self.scaling.map_or(value, |scaling| rescale(value, scaling));
            let centred = rescale(scaled, self.centring);
            *slot = coordinate(if value.abs() < f64::INFINITY { centred } else { f64::NAN });
        }
    }
}
