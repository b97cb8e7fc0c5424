//! A uniform sample that depends only on the seed and on each row's position in the whole input.

use std::sync::Mutex;

use rayon::prelude::*;

use super::metric::{self, Fault};
use crate::config::{Metric, OnMissing};
use crate::error::{Error, Result};
use crate::runtime::random::hash;
use crate::runtime::{Buffer, Scratch, Work, lock};
use crate::table::{Source, among};

/// What decides whether a row can be used, and what happens if it cannot.
#[derive(Clone, Copy)]
pub struct Usability {
    pub metric: Metric,
    pub on_missing: OnMissing,
}

/// Usable rows in ascending order of their hash, so that every prefix is a uniform sample too.
pub struct Sample {
    values: Buffer<f64>,
    pub rows: usize,
    pub dims: usize,
    /// Rows read to find these, usable or not.
    pub examined: u64,
    /// Usable rows among those, which may be more than were kept.
    pub usable: u64,
    /// For each dimension, whether any row examined has a value in it.
    present: Vec<bool>,
}

impl Sample {
    /// Draws `wanted` usable rows, or all that there are. The caller fits `wanted` to the budget.
    pub fn draw(
        source: &dyn Source,
        wanted: usize,
        usability: Usability,
        work: &Work,
    ) -> Result<Self> {
        let (total, dims) = (source.rows(), source.features().dims());
        let capacity = total.min(wanted as u64) as usize;
        let values = Scratch::unbounded().zeroed(capacity * dims)?;
        let mut sample =
            Self { values, rows: 0, dims, examined: 0, usable: 0, present: vec![false; dims] };
        if total == 0 {
            return Ok(sample);
        }
        let positions = lowest_hashes(total, capacity, work.seed);
        sample.read(source, &positions, usability, work)?;
        // A quarter of what was wanted is enough. With less, find the usable rows by a full pass.
        if sample.rows * 4 < capacity && sample.examined < total {
            let (positions, usable) = lowest_usable(source, capacity, usability, work)?;
            sample.read(source, &positions, usability, work)?;
            (sample.examined, sample.usable) = (total, usable);
        }
        Ok(sample)
    }

    /// Reads the rows at `positions`, and keeps the usable ones in that order.
    fn read(
        &mut self,
        source: &dyn Source,
        positions: &[u64],
        usability: Usability,
        work: &Work,
    ) -> Result<()> {
        let dims = self.dims;
        let mut slots: Vec<usize> = (0..positions.len()).collect();
        slots.sort_unstable_by_key(|&slot| positions[slot]);
        let ascending: Vec<u64> = slots.iter().map(|&slot| positions[slot]).collect();
        let values = Mutex::new(&mut self.values[..]);
        source.visit(Some(&ascending), work, &|first, block| {
            let mut values = lock(&values);
            for index in among(&ascending, first, block.rows()) {
                let row = (ascending[index] - first) as usize;
                block.fill(row, &mut values[slots[index] * dims..][..dims]);
            }
            drop(values);
            work.advance(block.rows())
        })?;
        self.rows = 0;
        for (slot, &position) in positions.iter().enumerate() {
            let row = &self.values[slot * dims..][..dims];
            self.present.iter_mut().zip(row).for_each(|(seen, value)| *seen |= value.is_finite());
            if is_usable(row, usability, source, position)? {
                self.values.copy_within(slot * dims..(slot + 1) * dims, self.rows * dims);
                self.rows += 1;
            }
        }
        (self.examined, self.usable) = (positions.len() as u64, self.rows as u64);
        Ok(())
    }

    pub fn values(&self) -> &[f64] {
        &self.values[..self.rows * self.dims]
    }

    /// Fails, naming the feature, if no row is usable because one feature never has a value.
    pub fn check_features(&self, source: &dyn Source) -> Result<()> {
        let Some(absent) = self.present.iter().position(|&seen| !seen) else { return Ok(()) };
        if self.examined == 0 {
            return Ok(());
        }
        Err(Error::InvalidData(format!(
            "column '{}' is always null, NaN or infinite, so no row can be used; leave it out \
             with --exclude, or choose others with --columns",
            source.features().dimension_name(absent)
        )))
    }
}

fn is_usable(
    row: &[f64],
    usability: Usability,
    source: &dyn Source,
    position: u64,
) -> Result<bool> {
    match metric::fault(usability.metric, row) {
        None => Ok(true),
        Some(fault) => tolerate(fault, usability.on_missing, source, position).map(|()| false),
    }
}

/// Fails unless the options let a row with this fault go unlabelled.
pub fn tolerate(
    fault: Fault,
    on_missing: OnMissing,
    source: &dyn Source,
    position: u64,
) -> Result<()> {
    if on_missing == OnMissing::Null && !matches!(fault, Fault::OffGlobe { .. }) {
        return Ok(());
    }
    Err(Error::InvalidData(fault.describe(source.features(), &source.locate(position))))
}

/// The `count` positions below `total` with the lowest hashes, lowest first.
fn lowest_hashes(total: u64, count: usize, seed: u64) -> Vec<u64> {
    const STRIDE: u64 = 1 << 20;
    let mut share = (1.1 * count as f64 + 100.0) / total as f64;
    loop {
        let bound = (share * u64::MAX as f64) as u64;
        let mut found: Vec<(u64, u64)> = (0..total.div_ceil(STRIDE))
            .into_par_iter()
            .flat_map_iter(|part| {
                let positions = part * STRIDE..total.min((part + 1) * STRIDE);
                positions.map(|at| (hash(seed, at), at)).filter(|&(hash, _)| hash <= bound)
            })
            .collect();
        if found.len() >= count {
            found.sort_unstable();
            return found[..count].iter().map(|&(_, position)| position).collect();
        }
        share *= 2.0;
    }
}

/// As [`lowest_hashes`], among usable rows only. Also counts the usable rows.
fn lowest_usable(
    source: &dyn Source,
    count: usize,
    usability: Usability,
    work: &Work,
) -> Result<(Vec<u64>, u64)> {
    let found = Mutex::new((Vec::new(), 0));
    source.visit(None, work, &|first, block| {
        let (mut row, mut usable) = (vec![0.0; source.features().dims()], Vec::new());
        for (index, position) in (first..).take(block.rows()).enumerate() {
            block.fill(index, &mut row);
            if is_usable(&row, usability, source, position)? {
                usable.push((hash(work.seed, position), position));
            }
        }
        let (lowest, total) = &mut *lock(&found);
        *total += usable.len() as u64;
        lowest.append(&mut usable);
        if lowest.len() > 2 * count {
            lowest.select_nth_unstable(count);
            lowest.truncate(count);
        }
        work.check()
    })?;
    let (lowest, total) = &mut *lock(&found);
    lowest.sort_unstable();
    Ok((lowest.iter().take(count).map(|&(_, position)| position).collect(), *total))
}
