//! Sets the degree thresholds from the sample.

use super::settings::Settings;
use super::threshold;
use super::vertices::Vertices;
use crate::config::{Options, Tuning};
use crate::error::Result;
use crate::graph::Points;
use crate::model::degree;
use crate::runtime::Work;

/// Rows whose degrees set the automatic threshold.
const THRESHOLD_ROWS: usize = 4096;

pub struct Degrees {
    /// The threshold of the degree rule.
    pub min_degree: f64,
    /// The threshold that would, without `--min-degree` and `--outlier-fraction`.
    pub automatic_degree: f64,
    /// The same in vertices.
    pub automatic_count: u32,
    /// The fewest vertices within the radius of a vertex that k-means trains on. Flagging less by
    /// hand does not lower it, so that outliers cannot move the clusters.
    pub training_count: u32,
}

impl Degrees {
    pub fn measure(
        sample: Points,
        vertices: &Vertices,
        settings: &Settings,
        options: &Options,
        work: &Work,
    ) -> Result<Self> {
        let (weight, vertices) = (vertices.weight, &vertices.tiles);
        // The sample's tail holds the rows that are least likely to be landmarks.
        let tail = sample.range(sample.len().saturating_sub(THRESHOLD_ROWS), sample.len());
        let clusters = match &settings.tuned {
            Some(tuned) => tuned.guide.assign(tail, work)?,
            None => vec![0; tail.len()],
        };
        let typical = threshold::sparsest_median(
            &vertices.count(tail, settings.limit),
            &clusters,
            settings.k,
        );
        // An inlier has two neighbours besides itself, and only a vertex counts itself.
        let floor = if options.tuning == Tuning::Paper || weight > 2.0 { 2 } else { 3 };
        let automatic_count = threshold::automatic(typical, floor);
        let automatic_degree = degree(automatic_count, weight) as f64;
        let min_degree = match (options.min_degree, options.outlier_fraction) {
            (Some(degree), _) => degree,
            (_, Some(0.0)) if options.fixes_radius() => 0.0,
            (_, Some(share)) if options.fixes_radius() => {
                threshold::for_fraction(&vertices.count(sample, settings.limit), weight, share)
            }
            _ => automatic_degree,
        };
        let training_count = automatic_count.max((min_degree / weight).round() as u32);
        Ok(Self { min_degree, automatic_degree, automatic_count, training_count })
    }
}
