//! Fits a model: sample, prepare, tune on a pilot, then solve on the vertices.

mod count;
mod partition;
mod pilot;
mod plan;
mod settings;
mod solve;
mod threshold;
mod tune;

use std::sync::Mutex;

use self::plan::{HELD_OUT_ROWS, Plan};
use self::settings::Settings;
use self::tune::Links;
use crate::error::{Error, Result};
use crate::graph::{Points, Tiles};
use crate::model::{Fitted, Header, Labelled, Shortcut, degree};
use crate::options::{Graph, Tuning};
use crate::prepare::{Preparation, Prepared, Sample};
use crate::run::{Run, lock};
use crate::scratch::Buffer;
use crate::source::Source;
use crate::summary::{Choices, FitSummary};

/// Rows whose degrees set the automatic threshold.
const THRESHOLD_ROWS: usize = 4096;

/// Fits `source`. The clusters get their final names from [`Fitted::adopt`]. With `to_save`, a
/// model that would be too large for a file is refused before the work is done.
pub fn fit(source: &dyn Source, to_save: bool, run: &Run) -> Result<Fitted> {
    let (options, features) = (&run.options, source.features());
    Preparation::check_features(options.metric, features)?;
    run.begin("sample", source.rows())?;
    let wanted = plan::sample_rows(source.rows(), features.dims(), run)?;
    let sample = Sample::draw(source, wanted, options.metric, run)?;
    if sample.rows < 2 {
        sample.check_features(source)?;
        return Err(too_few(sample.rows, run));
    }
    run.begin("prepare", 0)?;
    let preparation = Preparation::fit(&sample, features, run)?;
    let values = preparation.apply_sample(&sample, run)?;
    let usable_share = sample.usable as f64 / sample.examined as f64;
    let is_whole = sample.examined == source.rows() && sample.usable == sample.rows as u64;
    drop(sample);
    let sample = Points::new(&values, preparation.dims());
    let total = options.population.unwrap_or(0).max(source.rows());
    let rows = ((total as f64 * usable_share).round() as u64).max(sample.len() as u64);

    run.begin("tune", 0)?;
    let settings = Settings::choose(pilot_points(sample, run)?, rows, &preparation, run)?;
    let plan = Plan::choose(sample, rows, &settings, run)?;
    if to_save {
        Fitted::check_size(plan.vertices, sample.dims, settings.k)?;
    }

    let reads_again = plan.graph == Graph::Exact && !is_whole;
    run.begin("graph", if reads_again { source.rows() } else { 0 })?;
    let tiles = if reads_again {
        let (values, usable) = all_points(source, &preparation, run)?;
        Tiles::sorted(Points::new(&values, sample.dims).head(usable), 0.0, &run.scratch)?.0
    } else {
        Tiles::sorted(sample.head(plan.vertices as usize), 0.0, &run.scratch)?.0
    };
    let vertices = tiles.len();
    let sampled = plan.graph == Graph::Sampled;
    let vertex_weight = if sampled { rows as f64 / vertices as f64 } else { 1.0 };
    let degrees = Degrees::measure(sample, &tiles, vertex_weight, &settings, run);
    let solved = solve::solve(tiles, &settings, &plan, degrees.training_count, run)?;

    let Settings { k, limit, candidate, .. } = settings;
    let radius = options.fixed_radius().unwrap_or_else(|| preparation.radius(limit));
    let fit = FitSummary {
        k,
        graph: plan.graph,
        vertices: vertices as u64,
        edges: solved.edges,
        radius,
        min_degree: degrees.min_degree,
        eigenvalues: solved.eigenvalues[..k].to_vec(),
        next_eigenvalues: solved.eigenvalues[k..].to_vec(),
        converged: solved.converged,
        solver: solved.solver,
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
            links: solved.links,
            pca_dims: preparation.components(),
            landmarks: sampled.then_some(vertices as u64),
            candidates: settings.guide.as_ref().map_or(0, |guide| guide.tried),
            pilot_clusters_kept: solved.pilot_clusters_kept,
            cut: settings.guide.as_ref().map(|guide| guide.cut),
        },
        k_estimate: settings.k_estimate,
        method: options.method,
        metric: options.metric,
        scale: options.scale,
        seed: options.seed,
    };
    let header = Header {
        features: features.clone(),
        preparation,
        fit,
        vertex_weight,
        score_midpoint: degrees.automatic_degree,
        names: (0..k as i32).collect(),
        outlier_share: 0.0,
        shortcut: Shortcut::default(),
    };
    let mut model = Fitted { header, voters: solved.voters };
    if sampled {
        run.begin("calibrate", 0)?;
        model.header.shortcut = calibrate(&model, sample);
    }
    Ok(model)
}

fn too_few(distinct: usize, run: &Run) -> Error {
    Error::TooFewRows { distinct, k: run.options.k.unwrap_or(1) }
}

/// The head of the sample, lengthened if copies leave it fewer distinct points than clusters.
fn pilot_points<'a>(sample: Points<'a>, run: &Run) -> Result<Points<'a>> {
    let (usual, needed) = (settings::pilot_rows(run.options.k), run.options.k.unwrap_or(1));
    if pilot::distinct_rows(sample.head(usual)).len() >= needed {
        return Ok(sample.head(usual));
    }
    let distinct = pilot::distinct_rows(sample);
    distinct
        .get(needed - 1)
        .map(|last| sample.head(last + 1))
        .ok_or_else(|| too_few(distinct.len(), run))
}

/// The point of every usable row, in input order, and how many there are.
fn all_points(
    source: &dyn Source,
    preparation: &Preparation,
    run: &Run,
) -> Result<(Buffer<f32>, usize)> {
    let dims = preparation.dims();
    let mut values = run.scratch.zeroed::<f32>(source.rows() as usize * dims)?;
    let shared = Mutex::new(&mut values[..]);
    source.visit(None, run, &|first, block| {
        // A chunk's points go first in its place, and NaN marks the room left by unusable rows.
        preparation.apply_block(
            (source, first, block),
            run,
            |offset, Prepared { values, unusable }| {
                let mut shared = lock(&shared);
                let (points, rest) =
                    shared[(first as usize + offset) * dims..].split_at_mut(values.len());
                points.copy_from_slice(&values);
                rest[..unusable.len() * dims].fill(f32::NAN);
            },
        )?;
        run.advance(block.rows())
    })?;
    let mut usable = 0;
    for start in (0..values.len()).step_by(dims) {
        if !values[start].is_nan() {
            values.copy_within(start..start + dims, usable * dims);
            usable += 1;
        }
    }
    Ok((values, usable))
}

struct Degrees {
    /// The threshold that flags rows.
    min_degree: f64,
    /// The threshold that would, without `--min-degree` and `--outlier-fraction`.
    automatic_degree: f64,
    /// The fewest vertices within the radius of a vertex that k-means trains on. Flagging less by
    /// hand does not lower it, so that outliers cannot move the clusters.
    training_count: u32,
}

impl Degrees {
    fn measure(
        sample: Points,
        vertices: &Tiles,
        weight: f64,
        settings: &Settings,
        run: &Run,
    ) -> Self {
        let options = &run.options;
        // The sample's tail holds the rows that are least likely to be landmarks.
        let tail = sample.range(sample.len().saturating_sub(THRESHOLD_ROWS), sample.len());
        let clusters = settings
            .guide
            .as_ref()
            .map_or_else(|| vec![0; tail.len()], |guide| guide.voters.assign(tail));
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
            (_, Some(0.0)) => 0.0,
            (_, Some(share)) => {
                threshold::for_fraction(&vertices.count(sample, settings.limit), weight, share)
            }
            _ => automatic_degree,
        };
        let training_count = automatic_count.max((min_degree / weight).round() as u32);
        Self { min_degree, automatic_degree, training_count }
    }
}

/// The shortcut for a model whose landmarks are the head of `sample`.
fn calibrate(model: &Fitted, sample: Points) -> Shortcut {
    let (voters, fit) = (&model.voters, &model.header.fit);
    let (vertices, share) = (voters.tiles.len(), fit.edges as f64 / (fit.vertices as f64).powi(2));
    let witnesses = sample.head(Shortcut::witnesses_wanted(share).min(vertices / 2));
    let held_out = sample.range(vertices, sample.len()).head(HELD_OUT_ROWS);
    Shortcut::calibrate(
        Labelled { points: witnesses, labels: &model.clusters_of(witnesses) },
        Labelled { points: held_out, labels: &model.clusters_of(held_out) },
        voters.k,
        voters.limit,
        share,
    )
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::random::generator;
    use crate::source::{Features, Matrix};

    #[test]
    fn the_shortcut_agrees_with_the_plain_rule() {
        // Bell-shaped clusters along each axis, touching or well apart, and one wild row in fifty.
        for (dims, distance) in [(2, 3.5), (3, 4.5), (8, 5.0)] {
            let mut rng = generator(0, dims as u64);
            let value = |index: usize| {
                let (row, bell) = (index / dims, (0..4).map(|_| rng.random_range(-0.87..0.87)));
                let shift = if row % dims == index % dims { distance } else { 0.0 };
                shift + bell.sum::<f64>() * if row % 50 == 0 { 10.0 } else { 1.0 }
            };
            let values: Vec<f64> = (0..100_000 * dims).map(value).collect();
            let source = Matrix::new(&values, Features::numbered(dims)).unwrap();
            let mut run = Run::for_tests();
            run.options.k = Some(dims);
            let mut model = fit(&source, false, &run).unwrap();
            let (points, _) = all_points(&source, &model.header.preparation, &run).unwrap();
            let points = Points::new(&points, dims);

            let quick = model.clusters_of(points);
            let shortcut = std::mem::take(&mut model.header.shortcut);
            let open = shortcut.decide(points, model.voters.limit, &mut vec![0; points.len()]);
            let plain = model.clusters_of(points);
            assert!(open.len() < 50_000, "d = {dims}: {} rows left open", open.len());
            let differing =
                quick.iter().zip(&plain).filter(|(quick, plain)| quick != plain).count();
            assert!(differing <= 100, "d = {dims}: {differing} rows differ");
        }
    }
}
