//! Finds the groups among uncovered points that stand clear: each fills a ball, and the shell around
//! that ball is nearly empty. A chance clump, or a piece of a large cluster's tail, has about as
//! many points in each unit of its shell as within.

use super::cover::Cover;
use crate::error::Result;
use crate::graph::{Neighbours, Points, Tiles};
use crate::runtime::Work;

/// Neighbours that a seed is judged on, at most.
const NEIGHBOURS: usize = 24;
/// Seeds that the smallest group holds, on average.
const SEEDS_EACH: usize = 6;
/// A shell has this many times the volume of its ball, within the bounds on its radius.
const VOLUME: f64 = 16.0;
const WIDTHS: (f64, f64) = (1.3, 2.0);
/// A shell must be this many times as sparse as its ball, and hold at most this share as many.
const CONTRAST: f64 = 30.0;
const MAX_SHARE: f64 = 0.25;
/// Squared distances are counted in bins of their leading bits: eight for each doubling.
const BIN_SHIFT: u32 = 20;
const BINS: usize = 1 << (31 - BIN_SHIFT);

/// A clear group.
pub struct Clearing {
    pub centre: Vec<f32>,
    /// The squared radius that takes in its ball and the inner half of its shell.
    pub limit: f32,
    /// The indices of the points within that, ascending.
    pub members: Vec<usize>,
}

/// What the groups are sought among.
pub struct Search<'a> {
    /// In random order.
    pub points: Points<'a>,
    /// Covered points, and how many of the others each stands for.
    pub covered: (Points<'a>, f64),
    pub cover: &'a Cover,
    /// The fewest and the most points in a group.
    pub sizes: (usize, usize),
}

/// The place where a group is sought, and how points spread there.
struct Seed {
    centre: Vec<f32>,
    /// The squared distance that takes in `rank` points.
    square: f32,
    rank: usize,
    dimension: f64,
}

impl Search<'_> {
    pub fn run(&self, work: &Work) -> Result<Vec<Clearing>> {
        if self.points.len() < self.sizes.0 {
            return Ok(Vec::new());
        }
        let (tiles, order) = Tiles::sorted(self.points, 0.0, &work.scratch)?;
        let covered = Tiles::of(self.covered.0, 0.0, &work.scratch)?;
        let (mut found, mut is_taken) = (Vec::new(), vec![false; self.points.len()]);
        for (point, mut seed) in self.seeds(&tiles, &order, work)? {
            work.check()?;
            if is_taken[point] || self.cover.is_near(&seed.centre) {
                continue;
            }
            // The first ball only finds the group's middle.
            let Some(rough) = self.ball(&seed, &tiles, &order, None) else { continue };
            seed.centre = mean(self.points, &rough.members);
            let clearing = self.ball(&seed, &tiles, &order, Some(&covered));
            if let Some(clearing) = clearing.filter(|it| !it.members.iter().any(|&at| is_taken[at]))
            {
                clearing.members.iter().for_each(|&member| is_taken[member] = true);
                found.push(clearing);
            }
        }
        Ok(found)
    }

    /// The points that are denser than those around them, densest first.
    fn seeds(&self, tiles: &Tiles, order: &[u32], work: &Work) -> Result<Vec<(usize, Seed)>> {
        let tried = self.points.len() / (self.sizes.0 / SEEDS_EACH).max(1);
        let queries: Vec<usize> =
            order.iter().map(|&at| at as usize).filter(|&at| at < tried).collect();
        let mut query_of = vec![0; tried];
        queries.iter().enumerate().for_each(|(query, &point)| query_of[point] = query);
        let values = self.points.pick(queries.iter().copied());
        let count = self.sizes.0.min(NEIGHBOURS);
        let near = Neighbours::find(tiles, Points::new(&values, self.points.dims), count, work)?;
        let rank = count / 2;
        let sparseness = |query: usize| (near.square_at(query, rank).to_bits(), query);
        let seed = |query: usize| {
            let points = near.of(query).map(|(index, _)| order[index] as usize);
            let peers = points.clone().filter_map(|point| query_of.get(point).copied());
            peers.clone().all(|peer| sparseness(peer) >= sparseness(query)).then(|| Seed {
                centre: mean(self.points, &points.take(rank + 1).collect::<Vec<_>>()),
                square: near.square_at(query, rank),
                rank,
                dimension: near.dimension(peers, rank),
            })
        };
        let mut seeds: Vec<_> =
            (0..tried).filter_map(|it| Some((queries[it], seed(it)?))).collect();
        seeds.sort_by(|a, b| a.1.square.total_cmp(&b.1.square));
        Ok(seeds)
    }

    /// The smallest ball around the seed that is clear, grown while that makes it clearer.
    fn ball(
        &self,
        seed: &Seed,
        tiles: &Tiles,
        order: &[u32],
        covered: Option<&Tiles>,
    ) -> Option<Clearing> {
        let (mut squares, mut others) = (Vec::new(), Vec::new());
        tiles.distances(&seed.centre, &mut squares);
        covered.inspect(|tiles| tiles.distances(&seed.centre, &mut others));
        let (own, others) = (cumulative(&squares), cumulative(&others));
        let width = libm::pow(VOLUME, 1.0 / seed.dimension).clamp(WIDTHS.0, WIDTHS.1);
        let allowed = ((libm::pow(width, seed.dimension) - 1.0) / CONTRAST).min(MAX_SHARE);
        let span = (16.0 * libm::log2(width)).round() as usize;
        let crowding = |bin: usize| {
            let shell = f64::from(own[bin + span] - own[bin])
                + f64::from(others[bin + span]) * self.covered.1;
            shell / f64::from(own[bin])
        };
        // A ball is no finer than the data, or every point of a lattice would be a group. Nor is it
        // far wider than its points would fill at the seed's density, or it would join strays.
        let is_coherent = |&bin: &usize| {
            let growth = libm::pow(f64::from(own[bin]) / seed.rank as f64, 2.0 / seed.dimension);
            f64::from(edge(bin)) <= 16.0 * growth * f64::from(seed.square.max(self.cover.grain))
        };
        let bins = (bin(self.cover.grain)..BINS - span - 16)
            .filter(|&bin| own[bin + span / 2] as usize >= self.sizes.0 && own[bin] > 0);
        let mut bins =
            bins.take_while(|&bin| own[bin] as usize <= self.sizes.1).filter(is_coherent);
        let first = bins.find(|&bin| crowding(bin) <= allowed)?;
        let best = (first..=first + span)
            .min_by(|&a, &b| crowding(a).total_cmp(&crowding(b)).then(a.cmp(&b)))?;
        let limit = edge(best + span / 2);
        let inside = squares.iter().zip(order).filter(|(square, _)| **square < limit);
        let mut members: Vec<usize> = inside.map(|(_, &point)| point as usize).collect();
        members.sort_unstable();
        Some(Clearing { centre: seed.centre.clone(), limit, members })
    }
}

fn bin(square: f32) -> usize {
    (square.to_bits() >> BIN_SHIFT) as usize
}

/// The least squared distance beyond a bin.
fn edge(bin: usize) -> f32 {
    f32::from_bits((bin as u32 + 1) << BIN_SHIFT).min(f32::MAX)
}

/// For each bin, how many of `squares` are in it or below. There is room past the last.
fn cumulative(squares: &[f32]) -> Vec<u32> {
    let mut counts = vec![0; BINS + 16];
    squares.iter().for_each(|&square| counts[bin(square)] += 1);
    (1..counts.len()).for_each(|bin| counts[bin] += counts[bin - 1]);
    counts
}

fn mean(points: Points, rows: &[usize]) -> Vec<f32> {
    Points::new(&points.pick(rows.iter().copied()), points.dims).mean()
}
