//! Assembles the summary of a fit from the results of its stages.

use super::degrees::Degrees;
use super::links::Links;
use super::plan::Plan;
use super::settings::Settings;
use super::solve::Solved;
use super::space::Space;
use super::survey::rank_for;
use crate::config::summary::{Choices, FitSummary, OperatorKind::Plain};
use crate::config::{Graph, Options};
use crate::model::Island;

pub fn summarise(
    space: &Space,
    settings: &Settings,
    plan: &Plan,
    degrees: &Degrees,
    solved: &Solved,
    islands: &[Island],
    options: &Options,
) -> FitSummary {
    let &Settings { k, limit, candidate, .. } = settings;
    let preparation = &space.preparation;
    let vertices = solved.voters.tiles.len() as u64;
    let radius = options.fixed_radius().unwrap_or_else(|| preparation.radius(limit));
    // An island is a clique by itself, whose eigenvalue is known.
    let weight = space.rows as f64 / vertices as f64;
    let own =
        |island: &Island| if candidate.operator == Plain { island.rows / weight } else { 1.0 };
    let mut eigenvalues: Vec<f64> =
        solved.eigenvalues[..k].iter().copied().chain(islands.iter().map(own)).collect();
    eigenvalues.sort_by(|a, b| b.total_cmp(a));
    let mut k_estimate = settings.k_estimate.clone();
    if let Some(estimate) = &mut k_estimate {
        estimate.laplacian_eigenvalues.splice(..0, vec![0.0; islands.len()]);
        estimate.alternatives.iter_mut().for_each(|other| *other += islands.len());
    }
    FitSummary {
        k: k + islands.len(),
        rare_clusters: islands.len(),
        numbers: None,
        graph: plan.graph,
        vertices,
        edges: solved.edges,
        radius,
        min_degree: degrees.min_degree,
        eigenvalues,
        next_eigenvalues: solved.eigenvalues[k..].to_vec(),
        converged: solved.converged,
        solver: solved.solver.clone(),
        tuning: Choices {
            mode: options.tuning,
            operator: candidate.operator,
            link_radius: match candidate.links {
                Links::Within(reach) if reach < limit => preparation.radius(reach),
                _ => radius,
            },
            mutual_neighbours: if let Links::Mutual(rank) = candidate.links {
                Some(rank)
            } else {
                None
            },
            nearest_neighbours: (candidate.links == Links::Nearest)
                .then(|| rank_for(vertices as usize)),
            links: solved.links,
            pca_dims: preparation.components(),
            landmarks: (plan.graph == Graph::Sampled).then_some(vertices),
            candidates: settings.tuned.as_ref().map_or(0, |tuned| tuned.tried),
            pilot_clusters_kept: solved.pilot_clusters_kept,
            cut: settings.tuned.as_ref().map(|tuned| tuned.best.cut),
        },
        k_estimate,
        method: options.method,
        metric: options.metric,
        scale: options.scale,
        seed: options.seed,
        preparation: space.changes.clone(),
    }
}
