//! Finds the clusters that are too rare for the graph, and takes their rows out of the sample.

use std::sync::Mutex;

use super::clearing::{Clearing, Search};
use super::cover::Cover;
use super::members::{CLUSTER_ROWS, Members};
use super::pilot::{self, Pilot};
use super::pool::Pool;
use super::reservoir::Reservoir;
use super::space::Space;
use crate::config::{Graph, Options, limits};
use crate::error::Result;
use crate::graph::Points;
use crate::model::{Balls, Island};
use crate::prepare::{Prepared, Sample, Usability};
use crate::runtime::{Work, lock};
use crate::table::Source;

/// By default, a rare cluster has one row in this many, and at least this many rows.
const ONE_IN: u64 = 25_000;
const MIN_ROWS: u64 = 100;
/// Rows that the smallest cluster should have in the sample that it is sought in.
const EXPECTED: f64 = 40.0;
/// Chance makes clear groups of fewer sampled rows than this.
const SIGNIFICANT: f64 = 16.0;
/// A group with more than this share of the rows is left to the graph.
const MAX_SHARE: f64 = 0.2;
/// With fewer distinct points than this, the graph sees every group.
const MIN_POINTS: usize = 200;
/// A group's ball holds at least about this share of it.
const IN_BALL: f64 = 0.95;
const WITNESSES: usize = 16;

/// For a table that is held elsewhere: its sample, followed by the rows that a sieve found
/// uncovered among the share `rate` of it.
#[derive(Clone, Copy)]
pub struct Sieved<'a> {
    pub rows: &'a dyn Source,
    pub rate: f64,
}

/// A rare cluster, with some of its rows.
pub struct Rare {
    pub island: Island,
    pub members: Members,
}

/// The rare clusters, largest first, and whether anything else is a cluster.
#[derive(Default)]
pub struct Tail {
    pub clusters: Vec<Rare>,
    pub lacks_bulk: bool,
    /// Clear groups that are too small. Their rows are outliers.
    pub dissolved: Vec<Island>,
}

/// The share of a table of `rows` rows that must be sampled to show its smallest clusters. It is
/// zero if the options leave no room for rare clusters.
pub fn sampling_rate(rows: u64, options: &Options) -> f64 {
    let is_sought = options.k != Some(1)
        && options.graph != Graph::Exact
        && (options.min_cluster_size.is_some() || !options.flags_by_degree());
    if is_sought { (EXPECTED / smallest(rows, options) as f64).min(1.0) } else { 0.0 }
}

/// The same share, but of `source`, which may itself be a sample of the table.
pub fn rate_in(source: &dyn Source, options: &Options) -> f64 {
    let population = options.population.unwrap_or(0).max(source.rows());
    (sampling_rate(population, options) / (source.rows() as f64 / population as f64)).min(1.0)
}

/// The cover for a table of `rows` rows.
pub fn cover(pilot: &Pilot, rows: u64, options: &Options, work: &Work) -> Result<Cover> {
    Cover::of(pilot, options.min_cluster_size.unwrap_or(0) as f64 / rows as f64, work)
}

fn smallest(rows: u64, options: &Options) -> u64 {
    options.min_cluster_size.unwrap_or((rows / ONE_IN).max(MIN_ROWS))
}

/// Most of the group is copies of one row. A rare record that is repeated word for word, such as a
/// placeholder or a stuck sensor's reading, is a fault to flag and no cluster.
fn is_one_record(points: Points, members: &[usize]) -> bool {
    let values = points.pick(members.iter().copied());
    let copies = pilot::copies(Points::new(&values, points.dims));
    copies.iter().any(|&(_, rows)| 2 * rows as usize > members.len())
}

impl Tail {
    pub fn find(
        (source, sieved, pool): (&dyn Source, Option<Sieved>, Option<Pool>),
        (sample, space): (&Sample, &Space),
        pilot: &Pilot,
        options: &Options,
        work: &Work,
    ) -> Result<Self> {
        let population = options.population.unwrap_or(0).max(source.rows());
        // The input may itself be a sample.
        let given = source.rows() as f64 / population as f64;
        let wanted = rate_in(source, options);
        if wanted == 0.0 || pilot.distinct.len() < MIN_POINTS {
            return Ok(Self::default());
        }
        let (preparation, dims) = (&space.preparation, space.preparation.dims());
        let sampled = sample.examined as f64 / source.rows() as f64 * sample.rows as f64
            / sample.usable as f64;
        work.begin("rare", if wanted > sampled && pool.is_none() { source.rows() } else { 0 })?;
        let cover = cover(pilot, population, options, work)?;
        let is_covered = space.map(|points| cover.holds(points));
        let usability = Usability { metric: options.metric, on_missing: options.on_missing };
        let gather =
            |from, rate| Reservoir::gather(from, rate, (preparation, usability), &cover, work);
        let reservoir = if let Some(Sieved { rows, rate }) = sieved {
            let mut reservoir = gather((rows, source.rows()), (1.0, None))?;
            reservoir.rate *= rate / given;
            reservoir
        } else if wanted > sampled {
            gather((source, 0), (wanted, pool))?
        } else {
            Reservoir::of_sample(sample, &is_covered, sampled)
        };

        let (smallest, rate) = (smallest(population, options) as f64, reservoir.rate * given);
        // Allow for the sample having caught fewer of a cluster's rows than its share, and for
        // the ball having missed some.
        let fewest = IN_BALL * smallest * rate - 2.6 * (smallest * rate * (1.0 - rate)).sqrt();
        let fewest = if options.min_cluster_size.is_some() { fewest.min(EXPECTED) } else { fewest };
        let fewest = fewest.max(SIGNIFICANT.min(smallest));
        if let Some(asked) =
            options.min_cluster_size.filter(|_| reservoir.has_overflowed && fewest <= SIGNIFICANT)
        {
            work.warn(format!(
                "so many rows lie outside the large clusters that groups of under {:.0} rows may be \
                 missed, not only those of under {asked}; more --memory may help",
                EXPECTED / rate
            ));
        }
        let values =
            preparation.map_rows(&reservoir.values, |located| located.points().values.to_vec());
        let covered = space.sample().pick((0..sample.rows).filter(|&row| is_covered[row]));
        let search = Search {
            points: Points::new(&values, dims),
            covered: (Points::new(&covered, dims), reservoir.rate / sampled),
            cover: &cover,
            sizes: (fewest.ceil() as usize, (MAX_SHARE * space.rows as f64 * rate) as usize),
        };
        let rare = |clearing: Clearing| {
            let (members, rows) =
                (clearing.members.iter().copied(), clearing.members.len() as f64 / rate);
            let witnesses = search.points.pick(members.clone().take(WITNESSES));
            let mut own = Members { share: rows / space.rows as f64, ..Members::default() };
            for row in members.take(CLUSTER_ROWS / 4) {
                own.push(
                    &reservoir.values[row * sample.dims..][..sample.dims],
                    reservoir.positions[row],
                );
            }
            Rare {
                island: Island { centre: clearing.centre, limit: clearing.limit, rows, witnesses },
                members: own,
            }
        };
        let mut found = search.run(work)?;
        found.retain(|it| {
            options.min_cluster_size.is_some() || !is_one_record(search.points, &it.members)
        });
        let (clusters, lacks_bulk) = (found.into_iter().map(rare).collect(), cover.is_empty());
        let mut this = Self { clusters, lacks_bulk, dissolved: Vec::new() };
        // An estimate near the limit cannot say on which side a group is.
        let is_doubtful = this.clusters.iter().any(|rare| rare.island.rows < 2.0 * smallest);
        if is_doubtful && given == 1.0 && rate < 1.0 {
            this.count_exactly(source, space, options, work)?;
        }
        let least = if options.min_cluster_size.is_some() { smallest } else { IN_BALL * smallest };
        let small = this.clusters.extract_if(.., |rare| {
            rare.island.rows < least && (given == 1.0 || options.min_cluster_size.is_some())
        });
        this.dissolved = small.map(|rare| rare.island).collect();
        this.clusters.sort_by(|a, b| b.island.rows.total_cmp(&a.island.rows));
        this.clusters.truncate(limits::CLUSTERS);
        Ok(this)
    }

    fn count_exactly(
        &mut self,
        source: &dyn Source,
        space: &Space,
        options: &Options,
        work: &Work,
    ) -> Result<()> {
        let Some(balls) = Balls::of(&self.islands())? else { return Ok(()) };
        work.begin("rare", source.rows())?;
        let counts = Mutex::new(vec![0.0; self.clusters.len()]);
        let count = |_, Prepared { located, .. }| {
            let (found, mut counts) = (balls.holding(located.points()), lock(&counts));
            found.into_iter().flatten().for_each(|island| counts[island] += 1.0);
        };
        source.visit(None, work, &|first, block| {
            space.preparation.apply_block(
                (source, first, block),
                options.on_missing,
                work,
                count,
            )?;
            work.advance(block.rows())
        })?;
        self.clusters
            .iter_mut()
            .zip(&*lock(&counts))
            .for_each(|(rare, &rows)| rare.island.rows = rows);
        Ok(())
    }

    pub fn islands(&self) -> Vec<Island> {
        self.clusters.iter().map(|rare| rare.island.clone()).collect()
    }

    /// Whether each point of the sample is left for the graph if the first `taken` clusters are not.
    /// Without a bulk, the graph gets only the clusters that are not taken.
    pub fn leaves(&self, taken: usize, space: &Space) -> Result<Vec<bool>> {
        let Some(balls) = Balls::of(&[self.islands(), self.dissolved.clone()].concat())? else {
            return Ok(vec![true; space.sample().len()]);
        };
        let is_left = |island: Option<usize>| {
            island.map_or(!self.lacks_bulk, |index| (taken..self.clusters.len()).contains(&index))
        };
        Ok(space.map(|points| balls.holding(points).into_iter().map(is_left).collect()))
    }
}
