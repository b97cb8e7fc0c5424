//! Gathers the rows that the bulk does not cover, from a sample large enough to show rare groups.

use std::sync::Mutex;

use rayon::prelude::*;

use super::cover::Cover;
use crate::error::Result;
use crate::prepare::{Preparation, Sample, Usability};
use crate::runtime::random::hash;
use crate::runtime::{Work, lock};
use crate::table::Source;

/// Rows that a reservoir keeps, at most.
const CAPACITY: usize = 1 << 17;
/// Values that one task picks: few enough to stay in cache.
const STRETCH_VALUES: usize = 1 << 15;

/// Uncovered rows, as a uniform sample of all that there are.
pub struct Reservoir {
    /// Row-major features, and the position of each row.
    pub values: Vec<f64>,
    pub positions: Vec<u64>,
    /// The share of the input that they were taken from.
    pub rate: f64,
    /// That share is less than was asked for, since there were too many.
    pub has_overflowed: bool,
}

/// The rows with the lowest hashes so far, in no order.
struct Lowest {
    rows: Vec<(u64, u64, Box<[f64]>)>,
    /// No higher hash is kept.
    bound: u64,
}

impl Lowest {
    fn trim(&mut self, capacity: usize) {
        if self.rows.len() > capacity {
            self.bound = self.rows.select_nth_unstable_by_key(capacity - 1, |row| row.0).1.0;
            self.rows.truncate(capacity);
        }
    }
}

impl Reservoir {
    /// The rows of `sample` that are not covered. It is the share `rate` of the input.
    pub fn of_sample(sample: &Sample, is_covered: &[bool], rate: f64) -> Self {
        let rows = || (0..sample.rows).filter(|&row| !is_covered[row]);
        let values = rows().flat_map(|row| sample.row(row)).copied().collect();
        Self {
            values,
            positions: rows().map(|row| sample.positions[row]).collect(),
            rate,
            has_overflowed: false,
        }
    }

    /// Reads the share `rate` of `source`, after its first `skipped` rows.
    pub fn gather(
        (source, skipped): (&dyn Source, u64),
        rate: f64,
        (preparation, usability): (&Preparation, Usability),
        cover: &Cover,
        work: &Work,
    ) -> Result<Self> {
        let dims = source.features().dims();
        let row_bytes = 20 * dims + 12 * preparation.dims() + 150;
        let capacity = (work.scratch.unspent() as usize / row_bytes).clamp(1000, CAPACITY);
        let stretch = ((STRETCH_VALUES as f64 / rate) as usize / dims).clamp(64, 1 << 13);
        let asked = (rate * u64::MAX as f64) as u64;
        let lowest = Mutex::new(Lowest { rows: Vec::new(), bound: asked });
        source.visit(None, work, &|first, block| {
            (0..block.rows()).into_par_iter().step_by(stretch).try_for_each(|start| {
                let key = |row: usize| hash(work.seed, first + row as u64);
                let rows = start.max(skipped.saturating_sub(first) as usize)
                    ..block.rows().min(start + stretch);
                let (bound, mut picked, mut count) = (lock(&lowest).bound, vec![0; rows.len()], 0);
                // Without a branch, which would be mispredicted.
                for row in rows {
                    picked[count] = row;
                    count += usize::from(key(row) <= bound);
                }
                picked.truncate(count);
                let mut values = block.pick(&picked, dims);
                for (offset, _) in usability.drop_faulty(&mut values, dims).into_iter().rev() {
                    picked.remove(offset);
                }
                let is_covered =
                    preparation.map_rows(&values, |located| cover.holds(located.points()));
                let keys = picked.into_iter().map(|row| (key(row), first + row as u64));
                let rows = keys.zip(values.chunks(dims)).zip(is_covered);
                let mut lowest = lock(&lowest);
                let bound = lowest.bound;
                let rows = rows.filter(|&(((key, _), _), is_covered)| !is_covered && key <= bound);
                lowest
                    .rows
                    .extend(rows.map(|(((key, position), row), _)| (key, position, row.into())));
                if lowest.rows.len() > capacity + capacity / 4 {
                    lowest.trim(capacity);
                }
                drop(lowest);
                work.check()
            })?;
            work.advance(block.rows())
        })?;
        lock(&lowest).trim(capacity);
        let Lowest { rows, bound } = &mut *lock(&lowest);
        rows.sort_unstable_by_key(|row| row.0);
        Ok(Self {
            values: rows.iter().flat_map(|row| &row.2).copied().collect(),
            positions: rows.iter().map(|row| row.1).collect(),
            rate: *bound as f64 / u64::MAX as f64,
            has_overflowed: *bound < asked,
        })
    }
}
