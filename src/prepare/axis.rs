//! Prepares a table column by column, where each coordinate depends on one column alone.

use super::scale::rescale;
use crate::table::Numbers;

/// Coordinates are clamped here, so that no squared distance overflows f32.
pub const FARTHEST: f32 = 1e15;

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
    /// The coordinates of the rows from `start` on, equal to those of their points. A value that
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
        // A product with zero is NaN unless the value is finite. Neither loop branches, so both
        // vectorise.
        let finish =
            |value: f64, scaled: f64| coordinate(rescale(scaled, self.centring) + 0.0 * value);
        let pairs = coordinates.iter_mut().zip(values.iter().map(|&value| value.into()));
        match self.scaling {
            Some(by) => pairs.for_each(|(slot, value)| *slot = finish(value, rescale(value, by))),
            None => pairs.for_each(|(slot, value)| *slot = finish(value, value)),
        }
    }
}
