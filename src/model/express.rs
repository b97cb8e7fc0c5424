//! Labels the easiest rows of a table straight from its columns, without making points of them.
//!
//! These are the rows in the inner part of a core, which no island reaches and where no row can be
//! too remote. They get the very label that [`Fitted::judge`] would give them.

use multiversion::multiversion;
use rayon::prelude::*;

use super::cores::Cores;
use super::fitted::Fitted;
use super::label::UNUSABLE;
use crate::graph::kernel::squared_distance;
use crate::graph::{LANES, Lanes};
use crate::prepare::Axis;
use crate::table::{Block, Numbers};

/// Rows in one task.
const STRETCH: usize = 128 * LANES;

pub struct Express {
    axes: Vec<Axis>,
    inner: Cores,
}

impl Express {
    /// `None` unless the model has cores, and its points are a linear map of each column.
    pub fn of(model: &Fitted) -> Option<Self> {
        let (header, axes) = (&model.header, model.header.preparation.axes()?);
        let centres = Some(header.cores.centres(axes.len())).filter(|it| !it.is_empty())?;
        let scoring = header.scoring.as_ref()?;
        let calm = match scoring.cut {
            Some(_) => scoring.remoteness.calm_squares(centres, scoring.harmless())?,
            None => vec![f32::MAX; centres.len()],
        };
        let most = |cluster: usize| {
            let gaps = header.islands.iter().map(|island| {
                // The margin covers rounding.
                let way = 0.999 * squared_distance(centres.row(cluster), &island.centre).sqrt();
                (way - island.limit.sqrt()).max(0.0).powi(2)
            });
            gaps.fold(calm[cluster], f32::min)
        };
        Some(Self { inner: header.cores.shrunk(most), axes })
    }

    /// The cluster of each row of `block`, or [`UNUSABLE`] where it takes more to tell. `None` if the
    /// block is not stored by column.
    pub fn settle(&self, block: &dyn Block) -> Option<Vec<i32>> {
        let (columns, mut clusters) = (block.columns()?, vec![0; block.rows()]);
        let stretches = clusters.par_chunks_mut(STRETCH).enumerate();
        stretches.for_each(|(at, clusters)| settle(self, &columns, at * STRETCH, clusters));
        Some(clusters)
    }
}

#[multiversion(targets("x86_64+avx512f+fma", "x86_64+avx2+fma"))]
fn settle(
    Express { axes, inner }: &Express,
    columns: &[Numbers],
    first: usize,
    clusters: &mut [i32],
) {
    let mut lanes = Lanes::new(axes.len());
    for (start, clusters) in (first..).step_by(LANES).zip(clusters.chunks_mut(LANES)) {
        for (axis, coordinates) in axes.iter().zip(lanes.columns_mut()) {
            axis.fill(columns, start, coordinates);
        }
        let places = inner.place(&lanes, axes.len());
        for (lane, cluster) in (0..LANES).zip(clusters) {
            let place = places.at(lane);
            *cluster =
                std::hint::select_unpredictable(inner.holds(place), inner.cluster(place), UNUSABLE);
        }
    }
}
