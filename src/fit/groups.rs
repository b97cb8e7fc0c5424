//! Finds the groups in the survey: as many as valleys part, or as many as are asked for.

use rand::RngExt;

use super::guide::Guide;
use super::survey::{self, Survey};
use crate::community::{Groups, Pair, communities, is_slice, polish, renumber, valley};
use crate::config::limits;
use crate::error::Result;
use crate::graph::{Neighbours, Points, Tiles};
use crate::runtime::Work;
use crate::runtime::random::generator;

/// Communities at this resolution are pieces, smaller than most clusters.
const RESOLUTION: f64 = 3.0;
/// A group that this share of the links leave is too blurred to stand alone.
const MAX_LEAK: f64 = 0.2;
/// It joins a neighbour with which it has at least this share of the links that chance would give.
const MIN_AFFINITY: f64 = 0.5;
/// In this many dimensions, a valley must be half as high as its sides.
const HALF_DEPTH: f64 = 2.5;
const THIN_HALF_DEPTH: f64 = 3.0;
/// A valley this deep is real whatever else is so.
const CLEAN_GAP: f64 = 0.2;
/// Communities are real if their modularity exceeds a Gaussian's by this. A uniform box's does by
/// up to 0.06.
const EXCESS_MODULARITY: f64 = 0.07;
/// Rows that this is tested on.
const TESTED_ROWS: usize = 3000;

/// Which groups can be clusters.
#[derive(Clone, Copy)]
pub struct Bounds {
    /// Only this many of the largest.
    pub most: usize,
    /// Only those with this share of the rows.
    pub least_share: f64,
}

/// Clusters of the survey's points.
pub struct Grouping {
    pub k: usize,
    pub guide: Guide,
    /// The share of the survey's links that stay within a cluster.
    pub separation: f64,
    /// For each cluster, the share of its links that leave it.
    pub leaks: Vec<f64>,
    /// Some groups were too small to be clusters.
    pub has_strays: bool,
}

impl Grouping {
    /// Without `bounds`, every group is a cluster. With them, the smallest are strays.
    fn new(
        survey: &Survey,
        mut labels: Vec<u32>,
        bounds: Option<Bounds>,
        work: &Work,
    ) -> Result<Self> {
        polish(&survey.network, &mut labels, work.seed);
        let mut sizes = vec![0; labels.len()];
        labels.iter().zip(&survey.copies).for_each(|(&label, rows)| sizes[label as usize] += rows);
        let mut ranked = sizes.clone();
        ranked.sort_unstable_by(|a, b| b.cmp(a));
        let most = bounds.map_or(limits::CLUSTERS, |bounds| bounds.most);
        let fewest = bounds.map_or(1, |Bounds { least_share, .. }| {
            let asked = least_share * f64::from(survey.rows);
            (asked.round() as u32).max(survey.rank as u32 * 2 / 3)
        });
        let fewest = fewest.max(ranked.get(most).map_or(0, |size| size + 1)).min(ranked[0]);
        let kept = || (0..labels.len()).filter(|&at| sizes[labels[at] as usize] >= fewest);
        let mut clusters: Vec<u32> = kept().map(|at| labels[at]).collect();
        let k = renumber(&mut clusters).min(most);
        clusters.iter_mut().for_each(|cluster| *cluster %= k as u32);
        let (all_leaks, mut leaks) = (survey.network.leaks(&labels, labels.len()), vec![0.0; k]);
        kept()
            .zip(&clusters)
            .for_each(|(at, &it)| leaks[it as usize] = all_leaks[labels[at] as usize]);
        let has_strays = clusters.len() < labels.len();
        let values = survey.points().pick(kept());
        let guide = Guide::new(Points::new(&values, survey.dims), clusters, work)?;
        Ok(Self { k, guide, separation: survey.network.separation(&labels), leaks, has_strays })
    }

    /// Exactly `k` groups, unless the survey cannot be cut into that many.
    pub fn of_count(survey: &Survey, k: usize, work: &Work) -> Result<Option<Self>> {
        for resolution in (0..6).map(|step| RESOLUTION * f64::from(1 << (2 * step))) {
            let pieces = communities(&survey.network, resolution, work.seed);
            let mut groups = Groups::new(&survey.network, &pieces);
            if groups.count() >= k {
                groups.reduce_to(k)?;
                return Self::new(survey, groups.labels(), None, work).map(Some);
            }
            work.check()?;
        }
        Ok(None)
    }

    /// The groups that valleys part, and other numbers of groups that the survey supports.
    pub fn by_valleys(survey: &Survey, bounds: Bounds, work: &Work) -> Result<(Self, Vec<usize>)> {
        let at = |resolution: f64| -> Result<Groups> {
            let pieces = communities(&survey.network, resolution, work.seed);
            let mut groups = Groups::new(&survey.network, &pieces);
            groups.join_while(1, |pair| work.check().map(|()| belongs_together(survey, pair)))?;
            Ok(groups)
        };
        let (mut resolution, mut groups) = (RESOLUTION, at(RESOLUTION)?);
        // If hardly any pieces were joined, they were too large to show all the clusters.
        while 10 * groups.history.len() < groups.count() && groups.count() < limits::CLUSTERS {
            resolution *= 3.0;
            let finer = at(resolution)?;
            if 10 * finer.count() <= 11 * groups.count() {
                break;
            }
            groups = finer;
        }
        let grouping = Self::new(survey, groups.labels(), Some(bounds), work)?;
        let alternatives = alternatives(groups, grouping.k)?;
        Ok((grouping, alternatives))
    }

    /// Plain communities, if they are clearly stronger than those of data with no structure.
    pub fn by_modularity(survey: &Survey, bounds: Bounds, work: &Work) -> Result<Option<Self>> {
        let (size, dims) = (survey.points().len(), survey.dims);
        let values = survey.points().pick((0..size).step_by(size.div_ceil(TESTED_ROWS)));
        let (real, gaussian) =
            (Points::new(&values, dims), gaussian_like(Points::new(&values, dims), work.seed));
        let excess = modularity(real, work)? - modularity(Points::new(&gaussian, dims), work)?;
        let labels = || communities(&survey.network, 1.0, work.seed);
        let grouping = || Self::new(survey, labels(), Some(bounds), work);
        (excess > EXCESS_MODULARITY).then(grouping).transpose()
    }
}

/// Two pieces are one cluster if no valley parts them, or if one is too blurred to stand alone.
fn belongs_together(survey: &Survey, pair: &Pair) -> bool {
    let [near, far] = pair.members;
    // A group of not many more points than each has links must leak, however clear it is.
    let leaks =
        |side: usize| pair.leaks[side] > MAX_LEAK && pair.members[side].len() > 4 * survey.rank;
    let is_blurred = (leaks(0) || leaks(1)) && pair.affinity > MIN_AFFINITY;
    if is_blurred {
        return true;
    }
    let narrow = valley(&survey.network, near, far);
    let (level, half) = match &survey.wider {
        None => (narrow, HALF_DEPTH),
        // A border in thin data has few points, and chance gaps that a wider graph bridges.
        Some(wider) => ((narrow * valley(wider, near, far)).sqrt(), THIN_HALF_DEPTH),
    };
    // The deepest valley that chance leaves in one Gaussian or box is deeper in fewer dimensions.
    // A long cluster has fewer than its near neighbours show, so it gets a test of its own.
    level > survey.dimension / (survey.dimension + half)
        || (level > CLEAN_GAP && is_slice(survey.points(), near, far))
}

/// Up to three counts besides `k`, and not far above it, at which the next join would be much weaker
/// than the last.
fn alternatives(mut groups: Groups, k: usize) -> Result<Vec<usize>> {
    groups.reduce_to(1)?;
    let joins = &groups.history;
    let steps =
        joins.windows(2).zip(1..).map(|(pair, done)| (pair[0] / pair[1], joins.len() + 1 - done));
    let mut steps: Vec<_> =
        steps.filter(|&(step, count)| step > 1.0 && count != k && count <= 2 * k).collect();
    steps.sort_by(|a, b| b.0.total_cmp(&a.0));
    Ok(steps.into_iter().take(3).map(|(_, count)| count).collect())
}

fn modularity(points: Points, work: &Work) -> Result<f64> {
    let tiles = Tiles::sorted(points, 0.0, &work.scratch)?.0;
    let (size, values) = (tiles.len(), tiles.rows(0..tiles.len()));
    let count = survey::rank_for(size) + 1;
    let nearest = Neighbours::find(&tiles, Points::new(&values, points.dims), count, work)?;
    let network = survey::network(&nearest, size);
    Ok(network.modularity(&communities(&network, 1.0, work.seed)))
}

/// As many points with the same covariance, and all but Gaussian: each is a sum of many of the
/// centred `points` with random weights.
fn gaussian_like(points: Points, seed: u64) -> Vec<f32> {
    const TERMS: usize = 256;
    let (mut rng, mut mean) = (generator(seed, 1), vec![0.0; points.dims]);
    for row in points.rows() {
        mean.iter_mut().zip(row).for_each(|(mean, value)| *mean += value / points.len() as f32);
    }
    let mut values = vec![0.0; points.values.len()];
    for sums in values.chunks_mut(points.dims) {
        for _ in 0..TERMS {
            let row = points.row(rng.random_range(0..points.len()));
            let weight = rng.random_range(-1f32..1.0) / TERMS as f32;
            for ((sum, value), mean) in sums.iter_mut().zip(row).zip(&mean) {
                *sum += weight * (value - mean);
            }
        }
    }
    values
}
