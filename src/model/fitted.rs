//! The fitted state.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};

use super::cores::Cores;
use super::islands::{Balls, Island};
use super::scoring::Scoring;
use super::shortcut::Shortcut;
use super::vicinity::{Extent, Vicinity};
use super::voters::Voters;
use crate::config::Graph;
use crate::config::summary::{FitSummary, Trait};
use crate::error::Result;
use crate::graph::{Points, Tiles};
use crate::prepare::Preparation;
use crate::runtime::Scratch;
use crate::table::Features;

/// Vertices that a typical row has in range after thinning, which gives its degree to about a sixth.
const THINNED_NEIGHBOURS: u64 = 32;

/// Everything that labelling needs.
pub struct Fitted {
    pub header: Header,
    /// They vote on the clusters before the islands.
    pub voters: Voters,
    pub(super) balls: Option<Balls>,
    /// Every so many of a sampled graph's vertices, if that leaves a typical row enough in range.
    thinned: Option<Tiles>,
    /// Made when they are first needed.
    vicinities: OnceLock<Vec<Vicinity>>,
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
    /// Three shortcuts, tried in turn: a core for each cluster, many small ones, and the panels.
    #[serde(default)]
    pub cores: Cores,
    #[serde(default)]
    pub cells: Cores,
    pub shortcut: Shortcut,
    #[serde(default)]
    pub scoring: Option<Scoring>,
    /// For each cluster that has a core, or for none.
    #[serde(default)]
    pub extents: Vec<Extent>,
    /// What sets each cluster apart, by internal number.
    #[serde(default)]
    pub traits: Vec<Vec<Trait>>,
    /// After a weighted fit, the weight in each cluster, by internal number.
    #[serde(default)]
    pub weights: Option<Vec<f64>>,
    /// Whether the votes are stored as pairs.
    #[serde(default)]
    pub sparse_votes: bool,
    /// The last clusters.
    #[serde(default)]
    pub islands: Vec<Island>,
}

impl Fitted {
    pub fn new(header: Header, voters: Voters, scratch: &Scratch) -> Result<Self> {
        let (tiles, fit) = (&voters.tiles, &header.fit);
        let step = (fit.edges / fit.vertices / THINNED_NEIGHBOURS).min(16) as usize;
        let thin = || {
            let values = tiles.rows((0..tiles.len()).step_by(step));
            Tiles::of(Points::new(&values, tiles.dims()), 0.0, scratch)
        };
        let thinned = (fit.graph == Graph::Sampled && step > 1).then(thin).transpose()?;
        Ok(Self {
            balls: Balls::of(&header.islands)?,
            thinned,
            vicinities: OnceLock::new(),
            header,
            voters,
        })
    }

    /// The vertices that the degree of a row deep in a cluster is counted among. Fewer give as good
    /// an estimate there, but where the degree leads the score, it must stay as it is.
    pub fn counted(&self) -> &Tiles {
        let has_strays = self.header.scoring.as_ref().is_some_and(|it| it.strays.is_some());
        self.thinned.as_ref().filter(|_| has_strays).unwrap_or(&self.voters.tiles)
    }

    /// A row with this many vertices in range has enough of the [counted](Self::counted) ones there
    /// to estimate its degree by.
    pub fn fewest_to_estimate(&self) -> u32 {
        match self.voters.tiles.len().div_ceil(self.counted().len()) {
            1 => u32::MAX,
            step => (step as u64 * THINNED_NEIGHBOURS / 2) as u32,
        }
    }

    /// The vicinity of a cluster that has a core.
    pub fn vicinity(&self, scoring: &Scoring, cluster: usize, extent: Extent) -> Vicinity {
        let centre = self.header.cores.centres(self.voters.tiles.dims()).row(cluster);
        Vicinity::new((cluster, centre), self.counted(), scoring, extent)
    }

    /// The vicinity of each cluster that has one.
    pub fn vicinities(&self) -> &[Vicinity] {
        self.vicinities.get_or_init(|| {
            let extents = self.header.extents.iter().enumerate();
            let of =
                |scoring| extents.map(|(at, &extent)| self.vicinity(scoring, at, extent)).collect();
            self.header.scoring.as_ref().map_or_else(Vec::new, of)
        })
    }

    /// The label for an internal cluster number. Outliers and unusable rows keep theirs.
    pub fn name(&self, cluster: i32) -> i32 {
        usize::try_from(cluster).map_or(cluster, |cluster| self.header.names[cluster])
    }
}
