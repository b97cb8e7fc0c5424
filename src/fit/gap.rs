//! Looks for a gap in the spectrum of radius graphs on the pilot.

use rayon::prelude::*;

use super::pilot::Pilot;
use super::threshold::{MEDIAN_SHARE, MIN_LINKS};
use crate::config::Tuning;
use crate::error::Result;
use crate::graph::radius::BETA;
use crate::graph::{Csr, Rule, Search, Tiles};
use crate::runtime::Work;
use crate::spectral::eigengap::{Gap, Spectrum};
use crate::spectral::lanczos;
use crate::stats::{median, quantile};

/// One blob, line or ring shows gaps of up to about this ratio by itself.
const NO_STRUCTURE: f64 = 2.5;
pub const CLEAR: f64 = 4.5;
/// The most clusters that a gap is sought for.
const MOST: usize = 64;
/// The share of the pilot that a typical row links to, in each graph that is tried.
const SHARES: [f64; 3] = [BETA, 0.025, 0.01];

pub struct Eigengap {
    /// 1 if there is no gap.
    pub k: usize,
    pub ratio: f64,
    /// The smallest of the Laplacian.
    pub eigenvalues: Vec<f64>,
}

/// `limit` is the squared radius, if it is already fixed.
pub fn estimate(
    pilot: &Pilot,
    limit: Option<f32>,
    tuning: Tuning,
    work: &Work,
) -> Result<Eigengap> {
    let size = pilot.distinct.len();
    let rank = |share: f64| ((share * size as f64) as usize).max(10.min(size / 3));
    let mut limits: Vec<f32> = match limit {
        Some(limit) => vec![limit],
        None if size <= 10 && pilot.is_mostly_copies() => vec![pilot.limit(0)],
        None => SHARES.map(|share| pilot.limit(rank(share))).to_vec(),
    };
    limits.dedup();
    let rows = pilot.points().len() as u64;
    let bytes = lanczos::workspace_bytes(rows, MOST + 1) + 4 * rows * rows;
    let mut spectra = Vec::new();
    for wave in limits.chunks((work.scratch.for_buffers() / bytes).max(1) as usize) {
        let found: Result<Vec<_>> =
            wave.par_iter().map(|&limit| spectrum(pilot, limit, tuning, work)).collect();
        spectra.extend(found?);
    }

    let paper = tuning == Tuning::Paper;
    let gap_of = |spectrum: &Spectrum| match spectrum.0.len() {
        2.. if paper => spectrum.widest_gap(),
        _ => spectrum.steepest_gap().unwrap_or(Gap { k: 1, ratio: 0.0 }),
    };
    let ratios: Vec<f64> = spectra.iter().map(|spectrum| gap_of(spectrum).ratio).collect();
    let spectrum = spectra.swap_remove(crate::stats::argmax(&ratios));
    let Gap { k: likeliest, ratio } = gap_of(&spectrum);
    let k = if paper || ratio >= NO_STRUCTURE { likeliest.min(size) } else { 1 };
    Ok(Eigengap { k, ratio, eigenvalues: spectrum.0 })
}

fn spectrum(pilot: &Pilot, limit: f32, tuning: Tuning, work: &Work) -> Result<Spectrum> {
    let csr = Csr::build(
        &Tiles::of(pilot.points(), limit, &work.scratch)?,
        Rule::Both,
        Search::Tiles,
        work,
    )?;
    let graph = csr.view()?;
    let degrees: Vec<f64> = graph.outer_iterator().map(|row| row.nnz() as f64).collect();
    let rows = degrees.len();
    let (least, smallest) = if tuning == Tuning::Paper {
        (quantile(&mut degrees.clone(), 0.8).floor() + 1.0, 1)
    } else {
        // The paper keeps only the densest fifth of the rows, which loses a sparse cluster whole.
        let typical =
            median(&mut pilot.distinct.iter().map(|&row| degrees[row]).collect::<Vec<_>>());
        ((MEDIAN_SHARE * typical).max(MIN_LINKS as f64), (rows / 250).max(8.min(rows / 5)))
    };
    let least = least.min(degrees.iter().copied().fold(0.0, f64::max));
    let keep = |vertex: usize| degrees[vertex] >= least;
    // A cluster needs a few rows to show in the spectrum.
    Spectrum::of(graph, keep, smallest, MOST.min(rows / 5) + 1, work)
}
