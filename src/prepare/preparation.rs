//! From raw features to the points that distances are taken between: scale, map the metric to
//! Euclidean space, centre, narrow to f32, and project.

use multiversion::multiversion;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::metric;
use super::project::{Components, Projection};
use super::sample::{self, Sample};
use super::scale::{self, Affine, Spread};
use crate::config::{Metric, OnMissing, Options, Pca, Scale, Tuning};
use crate::error::{Error, Result};
use crate::graph::Points;
use crate::graph::radius::limit_of;
use crate::runtime::{Buffer, Work};
use crate::table::{Block, Features, Source};

/// Coordinates are clamped here, so that no squared distance overflows f32.
pub const FARTHEST: f32 = 1e15;
/// `--pca auto` leaves this many dimensions alone.
const PROJECT_ABOVE: usize = 32;
/// Rows that the components and the centre are estimated from.
const ESTIMATE_ROWS: usize = 4096;

/// The fitted map from features to points.
#[derive(Clone, Serialize, Deserialize)]
pub struct Preparation {
    pub metric: Metric,
    scaling: Option<Affine>,
    /// Centres in f64, so that a large offset costs f32 no precision.
    centring: Affine,
    /// The length of one unit of the points. It is a power of two, so dividing by it is exact.
    unit: f64,
    projection: Option<Projection>,
}

/// The points of some rows.
pub struct Prepared {
    /// One point for each usable row.
    pub values: Vec<f32>,
    /// The offsets of the rows that have no point, ascending.
    pub unusable: Vec<usize>,
}

impl Preparation {
    pub fn check_features(metric: Metric, features: &Features) -> Result<()> {
        if metric == Metric::Haversine && features.dims() != 2 {
            return Err(Error::InvalidColumn(format!(
                "--metric haversine needs two features, but there are {}; name them as --columns \
                 LATITUDE,LONGITUDE",
                features.dims()
            )));
        }
        Ok(())
    }

    pub fn fit(
        sample: &Sample,
        features: &Features,
        options: &Options,
        work: &Work,
    ) -> Result<Self> {
        let dims = sample.dims;
        let head = &sample.values()[..sample.rows.min(ESTIMATE_ROWS) * dims];
        let scaling = fit_scaling(sample, features, options, work);

        let mut embedded = head.to_vec();
        scaling.iter().for_each(|scaling| scaling.apply(&mut embedded));
        metric::embed(options.metric, &mut embedded, dims);
        let spreads = Spread::of_columns(&embedded, metric::embedded_dims(options.metric, dims));
        drop(embedded);
        let mut typical: Vec<f64> =
            spreads.iter().map(Spread::typical).filter(|&s| s > 0.0).collect();
        let unit = match crate::stats::quantile(&mut typical, 0.75) {
            spread if spread > 0.0 => 2f64.powi(spread.log2().clamp(-1000.0, 1000.0) as i32),
            _ => 1.0,
        };
        let centring = Affine::centring(&spreads, unit);
        let mut this = Self { metric: options.metric, scaling, centring, unit, projection: None };
        this.fit_projection(head, &spreads, options, work)?;
        Ok(this)
    }

    fn fit_projection(
        &mut self,
        rows: &[f64],
        spreads: &[Spread],
        options: &Options,
        work: &Work,
    ) -> Result<()> {
        let inputs = spreads.len();
        let paper = options.tuning == Tuning::Paper;
        let fixed = match options.pca {
            Pca::Dims(dims) if dims > inputs => {
                return Err(Error::InvalidOption(format!(
                    "--pca is '{dims}', but must be at most the {inputs} dimensions of the features"
                )));
            }
            Pca::Dims(dims) => Some(dims),
            // A radius given by hand is in the units of the features, so they must stay.
            Pca::Auto if inputs <= PROJECT_ABOVE || options.fixed_radius().is_some() => {
                return Ok(());
            }
            Pca::Auto => options.k.filter(|_| paper).map(|k| k.max(2) - 1),
            Pca::Off => return Ok(()),
        };
        let is_worthwhile = |dims: usize| options.pca != Pca::Auto || 3 * dims <= 2 * inputs;
        if !is_worthwhile(fixed.or(options.k).unwrap_or(1)) {
            return Ok(());
        }
        if paper {
            self.centring = Affine::scaling(Scale::Zscore, spreads)
                .unwrap_or_else(|| Affine::centring(spreads, 1.0));
            self.unit = 1.0;
        }
        let values: Vec<f32> =
            self.chunks(rows).flat_map_iter(|rows| self.points(rows.to_vec())).collect();
        let points = Points::new(&values, inputs);
        let most =
            options.k.map_or(crate::config::limits::AUTO_CLUSTERS, |k| k.max(PROJECT_ABOVE)) + 1;
        let components = Components::find(points, fixed.unwrap_or(most).min(inputs), !paper, work)?;
        let dims = fixed.unwrap_or_else(|| choose_dims(&components, options.k));
        if is_worthwhile(dims) {
            let mut projection = components.projection(dims, paper);
            if !paper && options.pca == Pca::Auto {
                projection.watch_residuals(points);
            }
            self.projection = Some(projection);
        }
        Ok(())
    }

    /// The dimension of the points.
    pub fn dims(&self) -> usize {
        self.projection.as_ref().map_or(self.centring.centres.len(), Projection::output_dims)
    }

    /// The number of principal components, if the points are projected.
    pub fn components(&self) -> Option<usize> {
        self.projection.as_ref().map(|projection| projection.dims)
    }

    fn feature_dims(&self) -> usize {
        if self.metric == Metric::Haversine { 2 } else { self.centring.centres.len() }
    }

    /// Whether the parts fit each other and rows of `dims` features.
    pub fn is_valid(&self, dims: usize) -> bool {
        let embedded = metric::embedded_dims(self.metric, dims);
        self.feature_dims() == dims
            && self.centring.has_dims(embedded)
            && self.scaling.as_ref().is_none_or(|scaling| scaling.has_dims(dims))
            && self.projection.as_ref().is_none_or(|projection| projection.is_valid(embedded))
    }

    /// The squared distance between points for a radius in the metric's units.
    pub fn limit(&self, radius: f64) -> f32 {
        limit_of(metric::to_chord(self.metric, radius) / self.unit)
    }

    /// The inverse of [`Self::limit`].
    pub fn radius(&self, limit: f32) -> f64 {
        metric::from_chord(self.metric, f64::from(limit).sqrt() * self.unit).min(f64::MAX)
    }

    /// Rows to prepare at a time: few enough to stay in cache.
    pub fn chunk_rows(&self) -> usize {
        (16_384 / self.feature_dims()).next_power_of_two().clamp(64, 2048)
    }

    fn chunks<'a>(&self, rows: &'a [f64]) -> rayon::slice::Chunks<'a, f64> {
        rows.par_chunks(self.chunk_rows() * self.feature_dims())
    }

    /// The points of a sample.
    pub fn apply_sample(&self, sample: &Sample, work: &Work) -> Result<Buffer<f32>> {
        let mut values = work.scratch.zeroed(sample.rows * self.dims())?;
        let targets = values.par_chunks_mut(self.chunk_rows() * self.dims());
        targets.zip(self.chunks(sample.values())).for_each(|(target, rows)| {
            target.copy_from_slice(&self.points(rows.to_vec()));
        });
        Ok(values)
    }

    /// Prepares `block`, which starts at position `first` of `source`, a chunk at a time and in
    /// parallel. Returns what `consume` makes of each chunk and its offset in the block.
    pub fn apply_block<T: Send>(
        &self,
        (source, first, block): (&dyn Source, u64, &dyn Block),
        on_missing: OnMissing,
        work: &Work,
        consume: impl Fn(usize, Prepared) -> T + Sync,
    ) -> Result<Vec<T>> {
        let (dims, step) = (self.feature_dims(), self.chunk_rows());
        let chunk = |start: usize| {
            let mut rows = vec![0.0; step.min(block.rows() - start) * dims];
            block.fill(start, &mut rows);
            let mut unusable = Vec::new();
            for (offset, fault) in drop_faulty(self.metric, &mut rows, dims) {
                sample::tolerate(fault, on_missing, source, first + (start + offset) as u64)?;
                unusable.push(offset);
            }
            work.check()?;
            Ok(consume(start, Prepared { values: self.points(rows), unusable }))
        };
        (0..block.rows()).into_par_iter().step_by(step).map(chunk).collect()
    }

    fn points(&self, rows: Vec<f64>) -> Vec<f32> {
        let mut points = narrow(self, rows);
        if let Some(projection) = &self.projection {
            let mut projected = Vec::new();
            projection.apply(&mut points, &mut projected);
            // Written so that NaN, which only a damaged model can cause, is clamped too.
            let clamp =
                |value: f32| if value > -FARTHEST { value.min(FARTHEST) } else { -FARTHEST };
            return projected.into_iter().map(clamp).collect();
        }
        points
    }
}

#[multiversion(targets("x86_64+avx2"))]
fn narrow(preparation: &Preparation, mut rows: Vec<f64>) -> Vec<f32> {
    if let Some(scaling) = &preparation.scaling {
        scaling.apply(&mut rows);
    }
    metric::embed(preparation.metric, &mut rows, preparation.feature_dims());
    preparation.centring.apply(&mut rows);
    rows.iter().map(|&value| (value as f32).clamp(-FARTHEST, FARTHEST)).collect()
}

/// Removes the rows that have a fault, and returns their offsets and faults.
#[multiversion(targets("x86_64+avx2"))]
fn drop_faulty(metric: Metric, rows: &mut Vec<f64>, dims: usize) -> Vec<(usize, metric::Fault)> {
    let mut faults = Vec::new();
    if metric == Metric::Euclidean && metric::all_finite(rows) {
        return faults;
    }
    for offset in 0..rows.len() / dims {
        let row = offset * dims..(offset + 1) * dims;
        match metric::fault(metric, &rows[row.clone()]) {
            Some(fault) => faults.push((offset, fault)),
            None if faults.is_empty() => {}
            None => rows.copy_within(row, (offset - faults.len()) * dims),
        }
    }
    rows.truncate(rows.len() - faults.len() * dims);
    faults
}

fn fit_scaling(
    sample: &Sample,
    features: &Features,
    options: &Options,
    work: &Work,
) -> Option<Affine> {
    let rows = if options.scale == Scale::None { sample.rows.min(1024) } else { sample.rows };
    let spreads = Spread::of_columns(&sample.values()[..rows * sample.dims], sample.dims);
    let scaling = Affine::scaling(options.scale, &spreads);
    if let Some(Affine { factors, .. }) = &scaling {
        let constant: Vec<usize> = (0..factors.len()).filter(|&i| factors[i] == 0.0).collect();
        if let Some(&first) = constant.first() {
            let (count, name) = (constant.len(), features.dimension_name(first));
            work.warn(format!(
                "{count} constant feature(s) have no effect, the first being '{name}'"
            ));
        }
    } else if options.metric != Metric::Haversine
        && let Some((dimension, ratio)) = scale::dominant(&spreads)
    {
        work.warn(format!(
            "column '{}' spreads {ratio:.0} times as wide as all the others together and decides \
             the clusters alone; use --scale robust if their units differ",
            features.dimension_name(dimension)
        ));
    }
    scaling
}

/// Keeps the components above a sharp drop in variance, or else those that hold 80% of it, but
/// enough to hold k clusters apart and not so many that distances stop telling rows apart.
fn choose_dims(components: &Components, k: Option<usize>) -> usize {
    let (variances, k) = (&components.variances, k.unwrap_or(1));
    let least = k.max(PROJECT_ABOVE / 2);
    let drop = (1..variances.len()).rev().find(|&dims| variances[dims - 1] > 2.0 * variances[dims]);
    let mut held = 0.0;
    let most_of_it = variances.iter().take_while(|&variance| {
        held += variance;
        held - variance < 0.8 * components.total_variance
    });
    let dims = match drop {
        Some(dims) if dims + 1 >= least => dims,
        _ => most_of_it.count().min(PROJECT_ABOVE),
    };
    dims.max(least).min(variances.len())
}
