//! The fitted state: labelling with it, and its file format.

mod format;
mod label;
mod shortcut;
mod voters;

use serde::{Deserialize, Serialize};

pub use label::{OUTLIER, Pass, Tally, UNUSABLE, Verdicts, degree};
pub use shortcut::{Labelled, Shortcut};
pub use voters::Voters;

use crate::prepare::Preparation;
use crate::run::Run;
use crate::source::Features;
use crate::summary::{FitSummary, Summary};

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
    /// The degree whose outlier score is 0.5.
    pub score_midpoint: f64,
    /// The label of each internal cluster number.
    pub names: Vec<i32>,
    /// The share of usable rows that the fit flagged.
    pub outlier_share: f64,
    pub shortcut: Shortcut,
}

impl Fitted {
    /// The label for an internal cluster number. Outliers and unusable rows keep theirs.
    pub fn name(&self, cluster: i32) -> i32 {
        usize::try_from(cluster).map_or(cluster, |cluster| self.header.names[cluster])
    }

    /// Ends a fit with the counts from its own rows: names the clusters from the largest down.
    pub fn adopt(&mut self, tally: &Tally, run: &Run) {
        let sizes = tally.sizes();
        let mut order: Vec<usize> = (0..sizes.len()).collect();
        order.sort_by_key(|&cluster| std::cmp::Reverse(sizes[cluster]));
        order.into_iter().zip(0..).for_each(|(cluster, name)| self.header.names[cluster] = name);
        let share = outlier_share(tally);
        self.header.outlier_share = share;

        let empty = sizes.iter().filter(|&&size| size == 0).count();
        if empty > 0 {
            run.warn(format!("{empty} of the {} clusters have no rows; lower -k", sizes.len()));
        }
        let percent = 100.0 * share;
        match run.options.outlier_fraction {
            Some(asked) if (share - asked).abs() > 0.25 * asked => run.warn(format!(
                "{percent:.2}% of the rows are flagged, not {}%, because rows of equal degree \
                 share a verdict; rank by outlier_score, or give a larger --radius",
                100.0 * asked
            )),
            None if share > 0.25 && run.options.min_degree.is_none() => run.warn(format!(
                "{percent:.0}% of the rows are flagged; if that is too many, give a larger \
                 --radius or set --outlier-fraction"
            )),
            _ => {}
        }
    }

    /// Warns when new rows are flagged far more often than the rows of the fit were.
    pub fn check_drift(&self, tally: &Tally, run: &Run) {
        let (now, then) = (outlier_share(tally), self.header.outlier_share);
        // A handful of outliers in a small batch is chance.
        if now > 2.0 * then + 0.05 && tally.outliers() >= 5 {
            run.warn(format!(
                "{:.1}% of these rows are outliers, against {:.1}% when the model was fitted; the \
                 data may have drifted, so check it or fit again",
                100.0 * now,
                100.0 * then
            ));
        }
    }

    pub fn summarise(&self, tally: &Tally, run: &Run) -> Summary {
        let mut cluster_sizes = vec![0; self.voters.k];
        for (size, &name) in tally.sizes().into_iter().zip(&self.header.names) {
            cluster_sizes[name as usize] = size;
        }
        let (outliers, unusable_rows) = (tally.outliers(), tally.unusable());
        let mut warnings = run.warnings();
        if unusable_rows > 0 {
            warnings.push(format!(
                "{unusable_rows} row(s) have a null, NaN or infinite feature{} and get a null label",
                if self.header.fit.metric == crate::Metric::Cosine { ", or are all zero," } else { "" }
            ));
        }
        Summary {
            rows: cluster_sizes.iter().sum::<u64>() + outliers + unusable_rows,
            outliers,
            unusable_rows,
            cluster_sizes,
            columns: self.header.features.names(),
            fit: self.header.fit.clone(),
            warnings,
            seconds: run.seconds(),
        }
    }
}

fn outlier_share(tally: &Tally) -> f64 {
    let usable = tally.outliers() + tally.sizes().iter().sum::<u64>();
    tally.outliers() as f64 / usable.max(1) as f64
}
