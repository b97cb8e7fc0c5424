//! The sample's rows by cluster, from which scores and profiles are learnt.

use super::members::{CLUSTER_ROWS, Members};
use super::rare::Rare;
use crate::graph::Points;
use crate::model::Fitted;
use crate::prepare::Sample;

/// Rows that stand for the whole table, at most.
const TABLE_ROWS: usize = 8192;
/// Values in those rows, at most, unless that leaves too few rows.
const TABLE_VALUES: usize = 1 << 19;
const MIN_ROWS: usize = 2048;

pub struct Census {
    /// Rows of features, in random order.
    pub table: Vec<f64>,
    /// Each cluster's rows that pass the degree rule.
    pub clusters: Vec<Members>,
}

impl Census {
    /// The rows that stand for the whole table. The sample must still have its rare clusters.
    pub fn table(sample: &Sample, wide_dims: usize) -> Vec<f64> {
        sample.head((TABLE_VALUES / wide_dims).clamp(MIN_ROWS, TABLE_ROWS)).to_vec()
    }

    /// `points` are those of the `sample`.
    pub fn take(
        model: &Fitted,
        table: Vec<f64>,
        (sample, points): (&Sample, Points),
        rare: Vec<Rare>,
    ) -> Self {
        let k = model.voters.k;
        let mut clusters = vec![Members::default(); k];
        let labels = model.clusters_by_degree(points.head(TABLE_ROWS.max(100 * k)));
        let each = (1.0 - rare.iter().map(|it| it.members.share).sum::<f64>()).max(0.0)
            / labels.len() as f64;
        for (row, label) in labels.into_iter().enumerate() {
            let Some(members) = usize::try_from(label).ok().and_then(|it| clusters.get_mut(it))
            else {
                continue;
            };
            members.share += each;
            if members.positions.len() < CLUSTER_ROWS {
                members.push(sample.row(row), sample.positions[row]);
            }
        }
        clusters.extend(rare.into_iter().map(|rare| rare.members));
        Self { table, clusters }
    }
}
