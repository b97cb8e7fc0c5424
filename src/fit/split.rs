//! Shares the clusters out between the rare ones and the graph.

use super::pilot::{self, Pilot};
use super::rare::Tail;
use super::settings::{Bulk, Settings, pilot_points};
use super::space::Space;
use crate::config::{Options, limits};
use crate::error::Result;
use crate::graph::Points;
use crate::prepare::Sample;
use crate::runtime::Work;

/// Keeps in `tail` the rare clusters that there is room for, and takes their rows out of the sample.
/// A given k goes first to the clusters of the bulk, and then to the rare ones, largest first.
pub fn split(
    tail: &mut Tail,
    pilot: Pilot,
    (sample, space): (&mut Sample, &mut Space),
    options: &Options,
    work: &Work,
) -> Result<Bulk> {
    work.begin("tune", 0)?;
    let (found, dims) = (tail.clusters.len(), space.preparation.dims());
    // The graph needs a cluster of its own, and the largest has the most rows in the sample.
    let spared = usize::from(tail.lacks_bulk).min(found);
    tail.clusters.rotate_left(spared);
    let mut taken = (found - spared).min(limits::CLUSTERS - 1);
    let rest = |taken: usize| -> Result<(Vec<bool>, Vec<f32>)> {
        let is_left = tail.leaves(taken, space)?;
        let values = space.sample().pick((0..is_left.len()).filter(|&row| is_left[row]));
        Ok((is_left, values))
    };
    if let Some(k) = options.k.filter(|_| taken > 0) {
        let (_, values) = rest(taken)?;
        let rest = Points::new(&values, dims);
        let count = if rest.len() < 2 { 1 } else { Settings::count_alone(rest, options, work)? };
        taken = taken.min(k.saturating_sub(count));
    }
    let needed = options.k.map_or(1, |k| k - taken).max(2);
    let split = (taken + tail.dissolved.len() > 0).then(|| rest(taken)).transpose()?;
    let split =
        split.filter(|(_, values)| pilot::distinct_rows(Points::new(values, dims)).len() >= needed);
    tail.clusters.truncate(if split.is_some() { taken } else { 0 });
    if let Some((is_left, _)) = &split {
        sample.retain(|row| is_left[row]);
        space.retain(is_left);
    }

    let k = options.k.map(|k| k - tail.clusters.len());
    let points = pilot_points(space.sample(), k)?;
    let is_same = split.is_none() && points.len() == pilot.points().len();
    let pilot = if is_same { pilot } else { Pilot::new(points, work)? };
    Ok(Bulk { k, most: limits::CLUSTERS - tail.clusters.len(), pilot })
}
