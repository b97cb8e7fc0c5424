//! Finds how small a vicinity still scores each cluster's rows well.

use rayon::prelude::*;

use super::census::Census;
use crate::graph::Tiles;
use crate::model::{Extent, Fitted, MAX_TILES};

/// Rows of a cluster that its vicinity is tried on.
const PROBE_ROWS: usize = 128;
/// By this share it may raise their mean remoteness, and lower their mean degree.
const REMOTENESS_ERROR: f32 = 0.01;
const DEGREE_ERROR: f64 = 0.03;
/// More clusters get no vicinities, which would take more memory than they save time.
const MAX_CLUSTERS: usize = 64;

/// An extent for each cluster that has a core. Scores that degrees lead must stay exact.
pub fn extents(model: &Fitted, census: &Census) -> Vec<Extent> {
    let (header, limit) = (&model.header, model.voters.limit);
    let cores = header.cores.centres(header.preparation.dims()).len();
    let scoring = header.scoring.as_ref().filter(|it| it.strays.is_some() && cores <= MAX_CLUSTERS);
    let Some(scoring) = scoring else { return Vec::new() };
    let extent = |cluster: usize| {
        let values = &census.clusters[cluster].values;
        let values = &values[..values.len().min(PROBE_ROWS * header.features.dims())];
        if values.len() < PROBE_ROWS / 4 * header.features.dims() {
            return Extent::default();
        }
        let located = header.preparation.locate(values.to_vec(), true);
        let remoteness = |nearby| -> f32 {
            scoring.remoteness.estimate(located.wide(), |_| nearby, f32::MAX).into_iter().sum()
        };
        let degree = |tiles: &Tiles| {
            f64::from(tiles.count(located.points(), limit).into_iter().sum::<u32>())
        };
        let tried: Vec<_> = (1..=MAX_TILES)
            .map(|tiles| {
                model.vicinity(scoring, cluster, Extent { vertices: tiles, landmarks: tiles })
            })
            .collect();
        let (most, least) = (
            (1.0 + REMOTENESS_ERROR) * remoteness(None),
            (1.0 - DEGREE_ERROR) * degree(model.counted()),
        );
        let vertices = tried.iter().flat_map(|it| &it.vertices).position(|it| degree(it) >= least);
        let landmarks = tried.iter().position(|it| remoteness(it.landmarks.as_ref()) <= most);
        let tiles = |position: Option<usize>| position.map_or(0, |at| at + 1);
        Extent { vertices: tiles(vertices), landmarks: tiles(landmarks) }
    };
    (0..cores).into_par_iter().map(extent).collect()
}
