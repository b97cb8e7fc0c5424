//! The labelled sample that the report shows.

use crate::config::{Metric, OnMissing};
use crate::error::Result;
use crate::graph::Points;
use crate::model::{Fitted, OUTLIER};
use crate::prepare::{Components, Sample, Usability};
use crate::runtime::Work;
use crate::stats::quantile;
use crate::table::Source;

const ROWS: usize = 4000;

pub struct View {
    sample: Sample,
    /// The label of each sampled row.
    pub clusters: Vec<i32>,
    pub degrees: Vec<i64>,
    /// Each row's place in the picture.
    pub positions: Vec<(f64, f64)>,
    pub axis_names: [String; 2],
}

impl View {
    pub fn draw(
        model: &Fitted,
        source: &dyn Source,
        on_missing: OnMissing,
        work: &Work,
    ) -> Result<Self> {
        let (features, preparation) = (source.features(), &model.header.preparation);
        let affordable = work.scratch.for_sample() as usize / (size_of::<f64>() * features.dims());
        let usability = Usability { metric: preparation.metric, on_missing };
        let sample =
            Sample::draw(source, ROWS.min(affordable), work)?.sift(source, usability, work)?;
        let values = preparation.apply_sample(&sample, work)?;
        let points = Points::new(&values, preparation.dims());
        let verdicts = model.judge(points, true);
        let clusters: Vec<i32> =
            verdicts.clusters.iter().map(|&cluster| model.name(cluster)).collect();

        let (rows, name) =
            (sample.values().chunks(sample.dims), |dimension| features.dimension_name(dimension));
        let (positions, axis_names) = match (sample.dims, preparation.metric) {
            (1, _) => {
                let positions =
                    rows.zip(&verdicts.degrees).map(|(row, &degree)| (row[0], degree as f64));
                (positions.collect(), [name(0), "degree".to_owned()])
            }
            (2, Metric::Haversine) => {
                (rows.map(|row| (row[1], row[0])).collect(), [name(1), name(0)])
            }
            (2, _) => (rows.map(|row| (row[0], row[1])).collect(), [name(0), name(1)]),
            _ => (
                flatten(points, &clusters, work)?,
                ["first", "second"].map(|nth| format!("{nth} principal component")),
            ),
        };
        Ok(Self { sample, clusters, degrees: verdicts.degrees, positions, axis_names })
    }

    /// The quartiles of one dimension within one cluster, if the sample has rows of it.
    pub fn quartiles(&self, cluster: i32, dimension: usize) -> Option<[f64; 3]> {
        let rows = self.sample.values().chunks(self.sample.dims).zip(&self.clusters);
        let mut values: Vec<f64> = rows
            .filter(|&(_, &label)| label == cluster)
            .map(|(row, _)| row[dimension])
            .filter(|value| value.is_finite())
            .collect();
        (!values.is_empty()).then(|| [0.25, 0.5, 0.75].map(|share| quantile(&mut values, share)))
    }

    /// Up to `count` dimensions, ascending: those whose variance the clusters explain best.
    pub fn telling_dimensions(&self, count: usize) -> Vec<usize> {
        let k = self.clusters.iter().max().map_or(0, |&last| (last + 1) as usize);
        let explained = |dimension: usize| {
            let rows = self.sample.values().chunks(self.sample.dims).zip(&self.clusters);
            let inliers = rows
                .filter(|&(_, &label)| label != OUTLIER)
                .map(|(row, &label)| (row[dimension], label as usize));
            let mean = inliers.clone().map(|(value, _)| value).sum::<f64>()
                / inliers.clone().count() as f64;
            let (mut groups, mut total) = (vec![(0.0, 0f64); k], f64::MIN_POSITIVE);
            for (value, label) in inliers {
                groups[label] = (groups[label].0 + value - mean, groups[label].1 + 1.0);
                total += (value - mean).powi(2);
            }
            groups.iter().map(|(sum, size)| sum * sum / size.max(1.0)).sum::<f64>() / total
        };
        let mut ranked: Vec<(f64, usize)> =
            (0..self.sample.dims).map(|dimension| (explained(dimension), dimension)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut dimensions: Vec<usize> =
            ranked.into_iter().take(count).map(|(_, dimension)| dimension).collect();
        dimensions.sort_unstable();
        dimensions
    }
}

/// The points on the two principal components of the inliers.
fn flatten(points: Points, clusters: &[i32], work: &Work) -> Result<Vec<(f64, f64)>> {
    let inliers = points.pick((0..points.len()).filter(|&row| clusters[row] != OUTLIER));
    let basis = if inliers.is_empty() { points } else { Points::new(&inliers, points.dims) };
    if basis.is_empty() || points.dims < 2 {
        return Ok(points.rows().map(|row| (row[0].into(), 0.0)).collect());
    }
    let mut flat = Vec::new();
    Components::find(basis, 2, true, work)?
        .projection(2, false)
        .apply(&mut points.values.to_vec(), &mut flat);
    Ok(flat.chunks(2).map(|pair| (pair[0].into(), pair[1].into())).collect())
}
