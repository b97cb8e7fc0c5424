//! Settles k, the radius and the operator, from the options and the pilot.

use super::count;
use super::pilot::{self, Pilot};
use super::threshold::sparsest_median;
use super::tune::{self, Candidate, Links, Trial};
use crate::config::summary::KEstimate;
use crate::config::summary::OperatorKind::{Normalised, Plain};
use crate::config::{Method, Options, Tuning};
use crate::error::{Error, Result};
use crate::graph::radius::{ALPHA, BETA, limit_of, quantile_radius};
use crate::graph::{Points, Tiles};
use crate::prepare::Preparation;
use crate::runtime::Work;

/// Pilot rows when trials are cheap, and when they are not.
const PILOT_ROWS: [usize; 2] = [4000, 2500];
const PILOT_ROWS_PER_CLUSTER: usize = 25;
/// A graph whose typical row has fewer links in the pilot is too fine to be tried there.
const TRIABLE_LINKS: f64 = 6.0;

pub struct Settings {
    pub k: usize,
    /// The squared radius.
    pub limit: f32,
    pub candidate: Candidate,
    pub pilot: Pilot,
    /// The best clustering of the pilot, which the full solve starts from.
    pub guide: Option<Trial>,
    pub k_estimate: Option<KEstimate>,
    /// The share of all rows that the median row of the sparsest cluster has as neighbours.
    pub neighbour_share: f64,
}

/// Rows in the pilot for this k.
pub fn pilot_rows(k: Option<usize>) -> usize {
    let k = k.unwrap_or(1);
    PILOT_ROWS[usize::from(k > tune::FEW_CLUSTERS)].max(PILOT_ROWS_PER_CLUSTER * k)
}

/// The head of the sample, lengthened if copies leave it fewer distinct points than clusters.
fn pilot_points<'a>(sample: Points<'a>, k: Option<usize>) -> Result<Points<'a>> {
    let (usual, needed) = (pilot_rows(k), k.unwrap_or(1));
    if pilot::distinct_rows(sample.head(usual)).len() >= needed {
        return Ok(sample.head(usual));
    }
    let distinct = pilot::distinct_rows(sample);
    distinct
        .get(needed - 1)
        .map(|last| sample.head(last + 1))
        .ok_or_else(|| Error::TooFewRows { distinct: distinct.len(), k: needed })
}

impl Settings {
    /// `rows` is the number of usable rows in the input.
    pub fn choose(
        sample: Points,
        rows: u64,
        preparation: &Preparation,
        options: &Options,
        work: &Work,
    ) -> Result<Self> {
        work.begin("tune", 0)?;
        let pilot = Pilot::new(pilot_points(sample, options.k)?, work)?;
        let points = pilot.points();
        let tiles = Tiles::of(points, 0.0, &work.scratch)?;
        let by_rule = || {
            let (alpha, beta) = (options.alpha.unwrap_or(ALPHA), options.beta.unwrap_or(BETA));
            limit_of(quantile_radius(points, &tiles, alpha, beta))
        };
        let paper = options.tuning == Tuning::Paper;
        let fixed = match options.fixed_radius() {
            Some(radius) => Some(preparation.limit(radius)),
            None => (paper || options.alpha.or(options.beta).is_some()).then(by_rule),
        };
        let typical =
            |limit, clusters: &[u32], k| sparsest_median(&tiles.count(points, limit), clusters, k);
        let is_whole = points.len() as u64 == rows;
        let together = vec![0; points.len()];
        let triable = fixed
            .filter(|&limit| paper || is_whole || typical(limit, &together, 1) >= TRIABLE_LINKS);

        let (k, k_estimate) = match options.k {
            Some(k) => (k, None),
            None => count::estimate(&pilot, triable, options.tuning, work)
                .map(|(k, evidence)| (k, Some(evidence)))?,
        };
        let within = |limit, operator| Candidate { links: Links::Within(limit), operator };
        let guide = match triable {
            _ if paper => None,
            Some(limit) => {
                let ladder = [within(limit, Normalised), within(limit, Plain)];
                Some(tune::best(&pilot, k, ladder[0], &ladder, work)?)
            }
            None => {
                let (first, ladder) = (tune::first_choice(&pilot, k), tune::ladder(&pilot, k));
                Some(tune::best(&pilot, k, first, &ladder, work)?)
            }
        };
        let limit = fixed
            .or(guide.as_ref().map(|guide| guide.degree_limit(&pilot, options.method)))
            .unwrap_or_else(by_rule);
        let candidate = match &guide {
            _ if options.method == Method::Sdp => within(limit, Plain),
            None => within(limit, Plain),
            Some(guide) if fixed == triable => guide.candidate,
            // On so fine a graph the plain operator's eigenvectors sit on the densest spots alone.
            Some(_) => within(limit, Normalised),
        };
        let clusters = guide.as_ref().map_or(&together, |guide| &guide.clusters);
        let neighbour_share = typical(limit, clusters, k) / points.len() as f64;
        Ok(Self { k, limit, candidate, guide, k_estimate, neighbour_share, pilot })
    }
}
