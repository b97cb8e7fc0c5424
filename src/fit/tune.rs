//! Chooses the graph and the operator by trying them on the pilot.
//!
//! Every candidate is judged on the same thing: how few of the pilot's nearest-neighbour links its
//! clusters cut. The paper's radius is preferred, then wide graphs before narrow ones: a later
//! candidate must be better, not just level, to win.

use std::collections::HashSet;

use rayon::prelude::*;

use super::links::{Candidate, Links};
use super::partition::{self, Assignment, Embedding, Solve};
use super::pilot::{Pilot, including};
use super::survey::rank_for;
use super::threshold::MIN_LINKS;
use crate::config::Method;
use crate::config::summary::OperatorKind::{Normalised, Plain};
use crate::error::Result;
use crate::graph::radius::BETA;
use crate::graph::{Csr, Search, Tiles};
use crate::runtime::Work;
use crate::spectral::lanczos;
use crate::stats::median;

/// A later candidate must cut at least this share less than the best so far.
const MARGIN: f64 = 0.02;
/// Two clusterings are the same but for their borders if they agree on this share of the rows.
const AGREEMENT: f64 = 0.85;
/// Up to this many clusters, trials are cheap.
pub const FEW_CLUSTERS: usize = 24;
/// Links that one trial may go over, counting each product.
const TRIAL_WORK: usize = 6_000_000;
/// Pilot neighbours that the median row of a cluster has within the radius, if it is large enough.
const DEGREE_NEIGHBOURS: usize = 60;
/// With this many rows the squared radius is doubled; with ten times as many, it is unchanged.
const HANDFUL: f32 = 12.0;

/// A candidate, and how it did on the pilot.
#[derive(Clone)]
pub struct Trial {
    pub candidate: Candidate,
    /// The cluster of each pilot row.
    pub clusters: Vec<u32>,
    pub cut: f64,
    /// The spectrum shows exactly k parts, and nearly every row is in one.
    pub is_clean: bool,
    /// The operator's largest, if it was solved.
    pub eigenvalues: Vec<f64>,
}

/// The first choice: the paper's radius, narrowed if it would span more than one cluster.
pub fn first_choice(pilot: &Pilot, k: usize) -> Candidate {
    let limit = pilot.limit(first_rank(pilot.distinct.len(), k));
    Candidate { links: Links::Within(limit), operator: Normalised }
}

fn first_rank(size: usize, k: usize) -> usize {
    ((BETA.min(0.6 / k as f64) * size as f64) as usize).max(8.min(size / (2 * k)))
}

/// Every candidate, in order of preference.
pub fn ladder(pilot: &Pilot, k: usize) -> Vec<Candidate> {
    let size = pilot.distinct.len();
    let first = first_choice(pilot, k);
    let within = |rank, operator| Candidate { links: Links::Within(pilot.limit(rank)), operator };
    let mutual = |rank| Candidate { links: Links::Mutual(rank), operator: Normalised };
    let papers = (BETA * size as f64) as usize;
    let mut candidates = vec![first];
    if papers > first_rank(size, k) {
        candidates.splice(..0, [within(papers, Normalised), within(papers, Plain)]);
    }
    // A solve costs about k squared, so more clusters leave time for fewer trials.
    let (step, mutual_ranks) = match k {
        ..=FEW_CLUSTERS => (0.625, &[56, 40, 28, 20, 14, 10, 6][..]),
        _ if k <= 128 => (0.4, &[20, 10][..]),
        _ => (0.0, &[10][..]),
    };
    let widest = (size / k).min(size / 8).max(papers).max(4.min(size / 2));
    let ranks = std::iter::successors(Some(widest), |&rank| Some((rank as f64 * step) as usize));
    for rank in ranks.take_while(|&rank| step > 0.0 && rank >= 5.min(widest / 2).max(1)) {
        candidates.push(within(rank, Normalised));
        candidates.extend((rank >= 16).then(|| within(rank, Plain)));
    }
    candidates
        .extend(mutual_ranks.iter().filter(|&&rank| rank * k <= size).map(|&rank| mutual(rank)));
    if pilot.is_mostly_copies() || size < 4 * k {
        candidates.push(within(0, Normalised));
    }
    let mut unique = Vec::new();
    for candidate in candidates {
        if !unique.contains(&candidate) {
            unique.push(candidate);
        }
    }
    unique
}

/// The best of the `ladder`, which includes the candidate that `opening` has tried.
pub fn best(
    pilot: &Pilot,
    k: usize,
    opening: Trial,
    ladder: &[Candidate],
    work: &Work,
) -> Result<Trial> {
    let rows = pilot.points().len() as u64;
    let edges = if pilot.is_mostly_copies() { rows * rows } else { rows * rows / 4 };
    let bytes =
        lanczos::workspace_bytes(rows, k) + 4 * edges + 8 * pilot.points().values.len() as u64;
    let at_once = (work.scratch.for_buffers() / bytes).clamp(1, 32) as usize;
    let try_one = |&candidate: &Candidate| match candidate == opening.candidate {
        true => Ok(opening.clone()),
        false => attempt(pilot, k, candidate, work),
    };
    let mut trials = Vec::new();
    for wave in ladder.chunks(at_once) {
        trials.extend(wave.par_iter().with_max_len(1).map(try_one).collect::<Result<Vec<_>>>()?);
    }
    let better = |best: Trial, later: Trial| if later.is_better_than(&best) { later } else { best };
    Ok(trials.into_iter().reduce(better).unwrap_or(opening))
}

pub fn attempt(pilot: &Pilot, k: usize, candidate: Candidate, work: &Work) -> Result<Trial> {
    let mut tiles = Tiles::of(pilot.points(), 0.0, &work.scratch)?;
    candidate.links.set_reaches(&mut tiles, pilot, f32::MAX, work)?;
    let limit = tiles.widest_reach();
    let csr = Csr::build(&tiles, candidate.links.rule(), Search::Tiles, work)?;
    let graph = csr.view()?;
    let is_inlier = |vertex| graph.indptr().nnz_in_outer_sz(vertex) >= MIN_LINKS;
    // Wide graphs converge in few products if they have a gap at all, and narrow ones are cheap.
    let max_products = (TRIAL_WORK / graph.nnz()).clamp(12, 150);
    let solve = Solve {
        k,
        operator: candidate.operator,
        smallest_share: candidate.links.smallest_share(),
        is_inlier: &is_inlier,
        tolerance: 3e-4,
        max_products,
        guess: None,
    };
    let (embedding, _) = Embedding::of_graph(graph, &solve, work)?;
    let task =
        Assignment { k, limit, is_inlier: &is_inlier, guess: None, restarts: 3, repairs: true };
    let voters = partition::assign(tiles, &embedding, &task, work)?;
    let clusters = voters.assign(pilot.points());
    let cut = pilot.cut(&clusters, k);

    // Within a cluster that is really one, the next eigenvalue is at most about four times as far
    // from 1 as the last. A factor of eight is a real gap, once separate parts, whose deficit is
    // zero, are given a little.
    let deficit = |index: usize| embedding.values.get(index).map_or(0.0, |value| 1.0 - value);
    let has_gap = candidate.operator == Normalised && deficit(k) > 8.0 * (deficit(k - 1) + 0.004);
    let is_clean = k == 1 || (has_gap && cut < 0.05);
    Ok(Trial { candidate, clusters, cut, is_clean, eigenvalues: embedding.values })
}

impl Trial {
    /// The graph of nearest neighbours, which is judged by the `clusters` that it will start from.
    pub fn of_survey(pilot: &Pilot, k: usize, clusters: Vec<u32>) -> Self {
        let candidate = Candidate { links: Links::Nearest, operator: Normalised };
        let cut = pilot.cut(&clusters, k);
        Self { candidate, clusters, cut, is_clean: false, eigenvalues: Vec::new() }
    }

    /// Where even the best clusters cut many links, as in many dimensions, near neighbours are a
    /// noisy judge, and the margin grows.
    fn is_better_than(&self, best: &Self) -> bool {
        self.cut * (1.0 + MARGIN.max(self.cut / 2.0)) < best.cut
    }

    /// Whether this wide graph is to be preferred to that of the `nearest` neighbours. It draws
    /// better borders, so it is if it finds the same clusters.
    pub fn holds_against(&self, nearest: &Self) -> bool {
        let mut pairs: Vec<_> = self.clusters.iter().zip(&nearest.clusters).collect();
        pairs.sort_unstable();
        let overlaps = pairs.chunk_by(|a, b| a == b).map(|run| (run.len(), *run[0].0, *run[0].1));
        let mut overlaps: Vec<_> = overlaps.collect();
        overlaps.sort_unstable_by(|a, b| b.cmp(a));
        // Match the clusters one to one, the largest overlap first.
        let (mut ours, mut theirs, mut agreeing) = (HashSet::new(), HashSet::new(), 0);
        for (rows, our, their) in overlaps {
            if !ours.contains(&our) && theirs.insert(their) {
                ours.insert(our);
                agreeing += rows;
            }
        }
        agreeing as f64 >= AGREEMENT * pairs.len() as f64 && !nearest.is_better_than(self)
    }

    /// The squared radius for counting degrees: the links' own, widened until the median row of
    /// every cluster has enough neighbours for a low count to mean something.
    ///
    /// The SDP needs more: it breaks up a cluster that is much wider than the radius.
    pub fn degree_limit(&self, pilot: &Pilot, k: usize, method: Method) -> f32 {
        let mut limit = match self.candidate.links {
            Links::Within(limit) => limit,
            Links::Mutual(rank) => pilot.limit(rank),
            Links::Nearest => pilot.limit(rank_for(pilot.distinct.len())),
        };
        let cluster_of = |point: usize| self.clusters[pilot.distinct[point]] as usize;
        let mut members = vec![Vec::new(); k];
        (0..pilot.distinct.len()).for_each(|point| members[cluster_of(point)].push(point));
        for members in members.iter().filter(|members| !members.is_empty()) {
            let size = members.len();
            let rank = match method {
                Method::Sc => (size * 2 / 5).max(5.min(size * 2 / 3)).min(DEGREE_NEIGHBOURS),
                Method::Sdp => size * 7 / 10,
            };
            let squares: Vec<f64> = pilot.distances_at(rank).collect();
            let mut own: Vec<f64> = members.iter().map(|&point| squares[point]).collect();
            limit = limit.max(including(median(&mut own) as f32));
        }
        // Among a handful of rows, chance alone leaves some far from the rest.
        limit * (0.99 + (HANDFUL / pilot.points().len() as f32).powi(2)).max(1.0)
    }
}
