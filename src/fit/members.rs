//! Some rows of one cluster.

/// Rows that stand for a cluster, at most.
pub const CLUSTER_ROWS: usize = 512;

#[derive(Clone, Default)]
pub struct Members {
    /// Row-major features, and where each row is in the input.
    pub values: Vec<f64>,
    pub positions: Vec<u64>,
    /// The share of the table that the cluster holds.
    pub share: f64,
}

impl Members {
    pub fn push(&mut self, row: &[f64], position: u64) {
        self.values.extend_from_slice(row);
        self.positions.push(position);
    }
}
