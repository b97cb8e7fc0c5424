//! The sample's rows by cluster, from which scores and profiles are learnt.

use crate::graph::Points;
use crate::model::Fitted;
use crate::prepare::Sample;

/// Rows that stand for the whole table, and for each cluster, at most.
const TABLE_ROWS: usize = 8192;
const CLUSTER_ROWS: usize = 512;
/// Values in the rows that stand for the table, at most, unless that leaves too few rows.
const TABLE_VALUES: usize = 1 << 19;
const MIN_ROWS: usize = 2048;

/// Rows of features, each set in random order.
pub struct Census<'a> {
    pub table: &'a [f64],
    /// Each cluster's rows that pass the degree rule.
    pub clusters: Vec<Vec<&'a [f64]>>,
    /// The share of the table in each cluster.
    pub shares: Vec<f64>,
}

impl<'a> Census<'a> {
    /// `points` are those of the `sample`.
    pub fn take(model: &Fitted, sample: &'a Sample, points: Points) -> Self {
        let k = model.header.fit.k;
        let mut clusters = vec![Vec::new(); k];
        let labels = model.clusters_by_degree(points.head(TABLE_ROWS.max(100 * k)));
        let (mut shares, each) = (vec![0.0; k], 1.0 / labels.len() as f64);
        for (row, label) in sample.values().chunks(sample.dims).zip(labels) {
            let Ok(cluster) = usize::try_from(label) else { continue };
            shares[cluster] += each;
            if clusters[cluster].len() < CLUSTER_ROWS {
                clusters[cluster].push(row);
            }
        }
        let rows =
            (TABLE_VALUES / model.header.preparation.wide_dims()).clamp(MIN_ROWS, TABLE_ROWS);
        Self { table: sample.head(rows), clusters, shares }
    }
}
