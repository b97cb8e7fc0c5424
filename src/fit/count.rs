//! Chooses the number of clusters.
//!
//! Valleys in the survey decide. Where there are none, clusters may still show as a gap in the
//! spectrum of a wide graph, or as communities that are stronger than chance would make them.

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
        let mut count = if grouping.k > 1 || grouping.has_strays && bounds.least_share > 0.0 {
            Self::of_grouping(grouping, Rule::Valleys)
        } else {
            Self::without_valleys(survey, pilot, bounds, work)?
        };
        count.evidence.alternatives = alternatives;
        count.evidence.alternatives.retain(|&other| other != count.k && count.k > 1);
        Ok(count)
    }

    fn without_valleys(
        survey: &Survey,
        pilot: &Pilot,
        bounds: Bounds,
        work: &Work,
    ) -> Result<Self> {
        let mut gap = gap::estimate(pilot, None, Tuning::Auto, work)?;
        // The spectrum of one line has gaps by chance.
        let is_chance = survey.dimension < LINE && gap.ratio < CLEAR;
        if is_chance || gap.k > bounds.most {
            gap.k = 1;
        }
        if gap.k == 1
            && let Some(grouping) =
                Grouping::by_modularity(survey, bounds, work)?.filter(|it| it.k > 1)
        {
            return Ok(Self::of_grouping(grouping, Rule::Communities));
        }
        Ok(Self::of_gap(gap))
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
