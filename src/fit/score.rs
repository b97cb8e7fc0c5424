//! Sets the rules that score and flag rows.

use std::sync::OnceLock;

use rayon::prelude::*;

use super::census::Census;
use super::degrees::Degrees;
use super::gauge::{self, Gauged, Units};
use super::members::Members;
use super::threshold;
use crate::config::Options;
use crate::error::Result;
use crate::graph::Points;
use crate::graph::radius::limit_of;
use crate::model::{Fitted, Home, Scoring, Strays};
use crate::prepare::{Located, Sample};
use crate::runtime::Work;
use crate::stats::quantile;

/// Remoteness flags at most this share of the rows.
const MOST_REMOTE: f64 = 0.15;
/// A stray lacks neighbours within this many times the radius. At the radius itself, so does one
/// row in a hundred of a clean Gaussian.
pub const STRAY_RADIUS: f64 = 1.3;
/// And within this share of the radius that holds 99% of a typical cluster, since the graph's
/// radius is tiny where the rows crowd into a few spots.
const STRAY_WIDTH: f64 = 0.35;

/// `leaks` are as in the settings; a rare cluster has none.
pub fn fit(
    model: &Fitted,
    census: &Census,
    sample: &Sample,
    leaks: &[f64],
    degrees: &Degrees,
    options: &Options,
    work: &Work,
) -> Result<Scoring> {
    let preparation = &model.header.preparation;
    let wide = |rows: &[f64]| preparation.map_rows(rows, |located| located.wide().values.to_vec());
    let (table, dims) = (wide(&census.table), preparation.wide_dims());
    let units = match &model.header.fit.preparation.rescaled[..] {
        _ if !options.scales_automatically() => Units::Fixed,
        [] => Units::Shared,
        _ => Units::Unlike,
    };
    let gauged = gauge::fit(Points::new(&table, dims), preparation.logarithms(), units, work)?;
    let remoteness = |values: &[f32]| -> Vec<f64> {
        gauged.remoteness.of(Points::new(values, dims)).into_iter().map(f64::from).collect()
    };

    let describe = |(cluster, Members { values, share, .. }): (usize, &Members)| {
        let (rows, share) = (if values.is_empty() { &census.table } else { values }, *share);
        let (members, leak) = (wide(rows), leaks.get(cluster).copied().unwrap_or(0.0));
        let is_spared = is_sure(leak, share) && share > 0.0 && share < 2.0 / 3.0;
        let fence = is_spared.then(|| fence(remoteness(&members)));
        let points = preparation.map_rows(rows, |located| located.points().values.to_vec());
        let width = share * gauge::radius(Points::new(&points, preparation.dims()), false, 0.99);
        work.check().map(|()| (fence, home(Points::new(&members, dims)), width))
    };
    let (usual, described) = rayon::join(
        || remote_bound(remoteness(&table), &gauged),
        || census.clusters.par_iter().enumerate().map(describe).collect::<Result<Vec<_>>>(),
    );
    let (fences, homes, widths): (Vec<_>, Vec<_>, Vec<_>) = described?.into_iter().collect();
    // Raising the bound for all, rather than sparing the cluster, keeps a small and remote cluster
    // near the top of the order.
    let bound = fences.into_iter().flatten().fold(usual, f64::max);

    let widened = f64::from(model.voters.limit).sqrt() * STRAY_RADIUS;
    let limit = limit_of(widened.max(STRAY_WIDTH * widths.iter().sum::<f64>()));
    let strays =
        (!options.fixes_radius()).then_some(Strays { count: degrees.automatic_count, limit });
    let bound = (1.001 * bound as f32).clamp(f32::MIN_POSITIVE, f32::MAX);
    let mut scoring = Scoring {
        remoteness: gauged.remoteness,
        bound,
        strays,
        cut: None,
        homes,
        anchors: OnceLock::new(),
    };
    if !options.flags_by_degree() {
        let ranks =
            || preparation.map_rows(sample.values(), |it: Located| model.ranks_of(&it, &scoring));
        // The sample lacks the rows of rare clusters, which are not flagged.
        let in_sample = 1.0
            - census.clusters[model.voters.k..].iter().map(|it| it.share).sum::<f64>().min(0.99);
        scoring.cut = Some(match options.outlier_fraction {
            None => 1.0,
            Some(0.0) => f64::MAX,
            Some(share) => threshold::cut_for_fraction(ranks(), share / in_sample),
        });
    }
    Ok(scoring)
}

/// The remoteness that an ordinary row stays under: the median, and a part of the data's radius. A
/// Gaussian's tail reaches farther in fewer dimensions, as does chance among a handful of rows.
fn remote_bound(mut remoteness: Vec<f64>, gauged: &Gauged) -> f64 {
    let reach = 0.35 + 2.5 / gauged.dims as f64 + 20.0 / remoteness.len() as f64;
    let usual = quantile(&mut remoteness, 0.5) + reach * gauged.radius;
    usual.max(quantile(&mut remoteness, 1.0 - MOST_REMOTE))
}

/// Whether a cluster is too clear for its rows to be flagged as remote. A small group that touches
/// another may as well be that one's outliers, but a large one is a cluster in its own right.
fn is_sure(leak: f64, share: f64) -> bool {
    leak < f64::max(0.005, share * 0.04)
}

/// The remoteness that a cluster's rows stay under: for a Gaussian, four deviations above the mean.
/// It goes by quartiles, since the cluster may hold outliers of its own.
fn fence(mut remoteness: Vec<f64>) -> f64 {
    let middle = quantile(&mut remoteness, 0.5);
    middle + 6.0 * (quantile(&mut remoteness, 0.75) - middle)
}

/// A cluster's medians and spreads. Each spread takes in part of the others, so that a dimension in
/// which the cluster hardly varies is not blamed for every small step.
fn home(members: Points) -> Home {
    let axis = |dimension: usize| {
        let mut values: Vec<f64> = members.rows().map(|row| row[dimension].into()).collect();
        let [low, middle, high] = [0.16, 0.5, 0.84].map(|share| quantile(&mut values, share));
        (middle as f32, ((high - low) / 2.0).powi(2))
    };
    let (centre, variances): (Vec<f32>, Vec<f64>) = (0..members.dims).map(axis).unzip();
    let shared = (variances.iter().sum::<f64>() / (2 * members.dims) as f64).max(1e-12);
    Home { centre, spreads: variances.iter().map(|own| (own + shared).sqrt() as f32).collect() }
}
