//! Chooses the number of clusters.
//!
//! Valleys in the survey decide. They miss shallow dips in thin data, which show as a gap in the
//! spectrum of a wide graph. Where there is neither, communities that are stronger than chance
//! would make them are the clusters.

use super::gap::{self, CLEAR, Eigengap};
use super::groups::{Bounds, Grouping};
use super::pilot::Pilot;
use super::survey::{LINE, Survey};
use crate::config::Tuning;
use crate::config::summary::{KEstimate, Rule};
use crate::error::Result;
use crate::runtime::Work;

/// Clusters that keep this share of their nearest-neighbour links stand clear of each other.
const CLEAR_SEPARATION: f64 = 0.95;

pub struct Count {
    pub k: usize,
    /// The clusters that were counted, if the count came from clusters.
    pub grouping: Option<Grouping>,
    /// It lacks eigenvalues unless they were needed.
    pub evidence: KEstimate,
}

impl Count {
    pub fn of_survey(survey: &Survey, pilot: &Pilot, bounds: Bounds, work: &Work) -> Result<Self> {
        let (grouping, alternatives) = Grouping::by_valleys(survey, bounds, work)?;
        // The spectrum would count the groups that `--min-cluster-size` rules out.
        let is_limited = grouping.has_strays && bounds.least_share > 0.0;
        let has_valleys = grouping.k > 1 || is_limited;
        let gap = (!has_valleys || survey.is_thin())
            .then(|| gap(survey, pilot, bounds, work))
            .transpose()?;
        let mut count = match gap {
            Some(gap) if gap.k > grouping.k && !is_limited => Self::of_gap(gap),
            Some(gap) if !has_valleys => match Grouping::by_modularity(survey, bounds, work)? {
                Some(grouping) if grouping.k > 1 => Self::of_grouping(grouping, Rule::Communities),
                _ => Self::of_gap(gap),
            },
            _ => Self::of_grouping(grouping, Rule::Valleys),
        };
        count.evidence.alternatives = alternatives;
        count.evidence.alternatives.retain(|&other| other != count.k && count.k > 1);
        Ok(count)
    }

    pub fn of_gap(Eigengap { k, ratio, eigenvalues }: Eigengap) -> Self {
        let (laplacian_eigenvalues, clear) = (eigenvalues, ratio >= CLEAR);
        let evidence =
            KEstimate { laplacian_eigenvalues, gap_ratio: ratio, clear, ..KEstimate::default() };
        Self { k, grouping: None, evidence }
    }

    fn of_grouping(grouping: Grouping, rule: Rule) -> Self {
        let clear = rule == Rule::Valleys && grouping.separation >= CLEAR_SEPARATION;
        let separation = Some(grouping.separation);
        let evidence = KEstimate { rule, clear, separation, ..KEstimate::default() };
        Self { k: grouping.k, grouping: Some(grouping), evidence }
    }

    /// Says so if the count is in doubt.
    pub fn warn(&self, tuning: Tuning, work: &Work) {
        let (k, KEstimate { rule, gap_ratio, clear, .. }) = (self.k, &self.evidence);
        let doubt = match rule {
            _ if k == 1 && tuning != Tuning::Paper => {
                "no clear eigengap, valley or community, so k = 1: the rows form one cluster, or \
                 their clusters overlap heavily"
                    .to_owned()
            }
            Rule::Eigengap if !clear => {
                format!("the eigengap at k = {k} is unclear (ratio {gap_ratio:.1})")
            }
            Rule::Communities => format!("no valley parts the {k} clusters, so k is a rough guess"),
            _ => return,
        };
        work.warn(format!("{doubt}; pass -k if you know it"));
    }
}

fn gap(survey: &Survey, pilot: &Pilot, bounds: Bounds, work: &Work) -> Result<Eigengap> {
    let gap = gap::estimate(pilot, None, Tuning::Auto, work)?;
    // The spectrum of one line has gaps by chance.
    let is_chance = survey.dimension < LINE && gap.ratio < CLEAR;
    Ok(Eigengap { k: if is_chance || gap.k > bounds.most { 1 } else { gap.k }, ..gap })
}
