//! Builds the full graph and solves it, by rounding or by the SDP.

use super::links::Links;
use super::partition::{self, Assignment, Embedding, Solve};
use super::plan::Plan;
use super::settings::{Settings, Tuned};
use super::threshold::MIN_LINKS;
use crate::config::summary::Solver;
use crate::config::{Method, Options, Tuning};
use crate::error::Result;
use crate::graph::radius::{ALPHA, sharpness};
use crate::graph::{Csr, Points, Search, Tiles};
use crate::model::Voters;
use crate::runtime::Work;
use crate::spectral::sdp;

const TOLERANCE: f64 = 1e-5;
/// Multiply-adds, per eigenvector, after which Lanczos gives up: about a minute on two cores.
const WORK: f64 = 2e10;
/// The full graph's clusters may cut this many times as many links as the pilot's.
const MAX_DRIFT: f64 = 2.0;

pub struct Solved {
    pub voters: Voters,
    pub eigenvalues: Vec<f64>,
    pub solver: Solver,
    pub converged: bool,
    pub pilot_clusters_kept: bool,
    /// Pairs within the radius.
    pub edges: u64,
    /// Pairs that the operator links.
    pub links: u64,
}

/// Vertices with fewer than `min_count` vertices within the radius are left out of k-means.
pub fn solve(
    mut tiles: Tiles,
    settings: &Settings,
    plan: &Plan,
    min_count: u32,
    options: &Options,
    work: &Work,
) -> Result<Solved> {
    let &Settings { k, limit, candidate, .. } = settings;
    candidate.links.set_reaches(&mut tiles, &settings.pilot, limit, work)?;
    let csr = Csr::build(
        &tiles,
        candidate.links.rule(),
        Search::choose(&tiles, plan.mean_links, work),
        work,
    )?;
    let graph = csr.view()?;
    let links_of = |vertex| graph.indptr().nnz_in_outer_sz(vertex);
    let pruned = candidate.links != Links::Within(limit);
    let counts =
        pruned.then(|| tiles.map(work, |points| Ok(tiles.count(points, limit)))).transpose()?;
    let count_of =
        |vertex| counts.as_ref().map_or(links_of(vertex) as u32, |counts| counts[vertex]);
    let min_links =
        if options.tuning == Tuning::Paper { 0 } else { MIN_LINKS.min(min_count as usize) };
    let is_inlier = |vertex| count_of(vertex) >= min_count && links_of(vertex) >= min_links;

    work.begin("solve", 0)?;
    let tuned = settings.tuned.as_ref().filter(|_| options.method == Method::Sc);
    let guess = tuned
        .map(|tuned| tiles.map(work, |points| tuned.guide.assign(points, work)))
        .transpose()?;
    let guess = guess.as_deref();
    let (mut embedding, solver, converged) = match options.method {
        Method::Sdp => relax(&tiles, settings, options, work)?,
        Method::Sc => {
            let max_products =
                (WORK / (graph.nnz() * k.div_ceil(8)) as f64).clamp(40.0, 3000.0) as usize;
            let solve = Solve {
                k,
                operator: candidate.operator,
                smallest_share: candidate.links.smallest_share(),
                is_inlier: &is_inlier,
                tolerance: TOLERANCE,
                max_products,
                guess,
            };
            let (embedding, end) = Embedding::of_graph(graph, &solve, work)?;
            let solver = Solver::Lanczos {
                tolerance: TOLERANCE,
                residual: end.residual,
                iterations: end.products,
            };
            (embedding, solver, end.converged)
        }
    };
    if !converged {
        let (residual, tolerance) = match solver {
            Solver::Lanczos { residual, tolerance, .. } => (residual, tolerance),
            Solver::Admm { primal_residual, dual_residual, tolerance, .. } => {
                (primal_residual.max(dual_residual), tolerance)
            }
        };
        work.warn(format!(
            "the solver did not converge (residual {residual:.1e}, tolerance {tolerance:.0e}), so \
             the clusters may be arbitrary; a larger --radius converges faster"
        ));
    }

    work.begin("kmeans", 0)?;
    let follows_survey = candidate.links == Links::Nearest;
    let edges = (0..tiles.len()).map(|vertex| u64::from(count_of(vertex))).sum();
    let task = Assignment {
        k,
        limit,
        is_inlier: &is_inlier,
        guess,
        restarts: 10,
        repairs: !follows_survey,
    };
    let eigenvalues = embedding.values.clone();
    if let Some(guess) = guess.filter(|_| follows_survey) {
        embedding.align(guess, k)?;
    }
    let mut voters = partition::assign(tiles, &embedding, &task, work)?;
    drop(embedding);

    // Where the eigengap is small, more vertices can reorder the eigenvectors for the worse.
    let cut = || settings.pilot.cut(&voters.assign(settings.pilot.points()), k);
    let has_drifted = |Tuned { best, .. }: &Tuned| {
        best.candidate == candidate && cut() > MAX_DRIFT * best.cut + 1e-3
    };
    let kept = guess.filter(|_| tuned.is_some_and(has_drifted));
    if let Some(clusters) = kept {
        voters = partition::assign(
            voters.tiles,
            &Embedding::of_clusters(clusters, k, work)?,
            &task,
            work,
        )?;
    }
    Ok(Solved {
        voters,
        eigenvalues,
        pilot_clusters_kept: kept.is_some(),
        solver,
        converged,
        edges,
        links: graph.nnz() as u64,
    })
}

fn relax(
    tiles: &Tiles,
    settings: &Settings,
    options: &Options,
    work: &Work,
) -> Result<(Embedding, Solver, bool)> {
    let size = tiles.len();
    let by_rule = || sharpness(tiles.dims(), options.alpha.unwrap_or(ALPHA));
    let sharpness = options.gamma.map_or_else(by_rule, |gamma| -gamma.ln());
    let gains =
        sdp::gains(Points::new(&tiles.rows(0..size), tiles.dims()), settings.limit, sharpness);
    let found = sdp::solve(gains.as_ref(), sdp::TOLERANCE, work)?;
    let width = size.min(settings.k + 8);
    let mut vectors = work.scratch.zeroed(size * width)?;
    for (index, entry) in vectors.iter_mut().enumerate() {
        *entry = found.vectors[(index / width, index % width)];
    }
    let solver = Solver::Admm {
        tolerance: sdp::TOLERANCE,
        primal_residual: found.primal_residual,
        dual_residual: found.dual_residual,
        iterations: found.iterations,
        objective: found.objective,
    };
    Ok((
        Embedding { values: found.values[..width].to_vec(), vectors, weights: None },
        solver,
        found.converged,
    ))
}
