//! The fitted state.

use serde::{Deserialize, Serialize};

use super::scoring::Scoring;
use super::shortcut::Shortcut;
use super::voters::Voters;
use crate::config::summary::{FitSummary, Trait};
use crate::prepare::Preparation;
use crate::table::Features;

/// Everything that labelling needs.
pub struct Fitted {
    pub header: Header,
    pub voters: Voters,
}

/// The parts of a model that do not grow with the vertices. The file stores them as JSON, so a
/// field added here needs a default that keeps older files labelling as they did.
#[derive(Serialize, Deserialize)]
pub struct Header {
    pub features: Features,
    pub preparation: Preparation,
    pub fit: FitSummary,
    /// Rows that each vertex stands for.
    pub vertex_weight: f64,
    /// The automatic threshold of the degree rule.
    pub score_midpoint: f64,
    /// The label of each internal cluster number.
    pub names: Vec<i32>,
    /// The share of usable rows that the fit flagged.
    pub outlier_share: f64,
    pub shortcut: Shortcut,
    #[serde(default)]
    pub scoring: Option<Scoring>,
    /// What sets each cluster apart, by internal number.
    #[serde(default)]
    pub traits: Vec<Vec<Trait>>,
}

impl Fitted {
    /// The label for an internal cluster number. Outliers and unusable rows keep theirs.
    pub fn name(&self, cluster: i32) -> i32 {
        usize::try_from(cluster).map_or(cluster, |cluster| self.header.names[cluster])
    }
}
