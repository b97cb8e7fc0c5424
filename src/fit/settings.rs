//! Settles k, the radius and the operator, from the options and the pilot.

use super::count::Count;
use super::gap;
use super::groups::{Bounds, Grouping};
use super::guide::Guide;
use super::links::{Candidate, Links};
use super::pilot::{self, Pilot};
use super::space::Space;
use super::survey::Survey;
use super::threshold::sparsest_median;
use super::tune::{self, Trial};
use crate::config::summary::KEstimate;
use crate::config::summary::OperatorKind::{self, Normalised, Plain};
use crate::config::{Method, Options, Tuning, limits};
use crate::error::{Error, Result};
use crate::graph::Points;
use crate::graph::radius::{ALPHA, BETA, limit_of, quantile_radius};
use crate::prepare::Preparation;
use crate::runtime::Work;
use crate::spectral::eigengap::Spectrum;

/// Pilot rows when trials are cheap, and when they are not.
const PILOT_ROWS: [usize; 2] = [4000, 2500];
const PILOT_ROWS_PER_CLUSTER: usize = 25;
/// A graph whose typical row has fewer links in the pilot is too fine to be tried there.
const TRIABLE_LINKS: f64 = 6.0;

/// What is left for the graph to find.
pub struct Bulk {
    /// Clusters, if their number is given.
    pub k: Option<usize>,
    /// The most clusters that there is room for.
    pub most: usize,
    pub pilot: Pilot,
}

pub struct Settings {
    pub k: usize,
    /// The squared radius.
    pub limit: f32,
    pub candidate: Candidate,
    pub pilot: Pilot,
    /// Absent under `--tuning paper`.
    pub tuned: Option<Tuned>,
    pub k_estimate: Option<KEstimate>,
    /// The share of all rows that the median row of the sparsest cluster has as neighbours.
    pub neighbour_share: f64,
    /// For each cluster, the share of its links that leave it; 0 if it was asked for or is a shape.
    pub leaks: Vec<f64>,
}

/// The outcome of trying graphs.
pub struct Tuned {
    pub best: Trial,
    /// Its clusters, which the full solve starts from.
    pub guide: Guide,
    pub tried: usize,
    /// The eigenvalues of the first trial's normalised operator.
    spectrum: Spectrum,
}

/// Rows in the pilot for this k.
pub fn pilot_rows(k: Option<usize>) -> usize {
    let k = k.unwrap_or(1);
    PILOT_ROWS[usize::from(k > tune::FEW_CLUSTERS)].max(PILOT_ROWS_PER_CLUSTER * k)
}

/// The head of the sample, lengthened if copies leave it fewer distinct points than clusters.
pub fn pilot_points<'a>(sample: Points<'a>, k: Option<usize>) -> Result<Points<'a>> {
    let (usual, needed) = (pilot_rows(k), k.unwrap_or(1));
    if pilot::distinct_rows(sample.head(usual)).len() >= needed {
        return Ok(sample.head(usual));
    }
    let distinct = pilot::distinct_rows(sample);
    distinct
        .get(needed - 1)
        .map(|last| sample.head(last + 1))
        .ok_or(Error::TooFewRows { distinct: distinct.len(), k: needed })
}

/// The squared radius, if the options fix it or give a rule for it.
fn fixed_limit(pilot: &Pilot, preparation: &Preparation, options: &Options) -> Option<f32> {
    let (alpha, beta) = (options.alpha.unwrap_or(ALPHA), options.beta.unwrap_or(BETA));
    let by_rule = || limit_of(quantile_radius(pilot.points(), &pilot.rows, alpha, beta));
    options
        .fixed_radius()
        .map(|radius| preparation.limit(radius))
        .or_else(|| options.fixes_radius().then(by_rule))
}

/// The pilot neighbours of the median row of the sparsest of the pilot's `clusters`.
fn typical_count(pilot: &Pilot, limit: f32, clusters: Option<&[u32]>, k: usize) -> f64 {
    let together = vec![0; pilot.points().len()];
    sparsest_median(&pilot.rows.count(pilot.points(), limit), clusters.unwrap_or(&together), k)
}

fn within(limit: f32, operator: OperatorKind) -> Candidate {
    Candidate { links: Links::Within(limit), operator }
}

/// What choosing k and trying graphs work on.
struct Chooser<'a> {
    sample: Points<'a>,
    pilot: Pilot,
    /// Made when it is first needed.
    survey: Option<Survey>,
    /// A fixed squared radius that is wide enough to try on the pilot.
    triable: Option<f32>,
    work: &'a Work,
}

impl Settings {
    /// The number of clusters that `-k auto` would find among these points.
    pub fn count_alone(sample: Points, options: &Options, work: &Work) -> Result<usize> {
        let pilot = Pilot::new(pilot_points(sample, None)?, work)?;
        let bounds = Bounds { most: limits::CLUSTERS, least_share: 0.0 };
        let mut chooser = Chooser { sample, pilot, survey: None, triable: None, work };
        Ok(chooser.count(bounds, options.tuning)?.k)
    }

    pub fn choose(space: &Space, bulk: Bulk, options: &Options, work: &Work) -> Result<Self> {
        let (sample, rows, preparation, pilot) =
            (space.sample(), space.rows, &space.preparation, bulk.pilot);
        let (paper, fixed) =
            (options.tuning == Tuning::Paper, fixed_limit(&pilot, preparation, options));
        let is_whole = pilot.points().len() as u64 == rows;
        let triable = fixed.filter(|&limit| {
            paper || is_whole || typical_count(&pilot, limit, None, 1) >= TRIABLE_LINKS
        });
        let mut chooser = Chooser { sample, pilot, survey: None, triable, work };

        let (k, grouping, mut k_estimate) = match bulk.k {
            Some(k) => (k, None, None),
            None => {
                let least_share = options.min_cluster_size.unwrap_or(0) as f64 / rows as f64;
                let count =
                    chooser.count(Bounds { most: bulk.most, least_share }, options.tuning)?;
                if count.k > 1 || bulk.most == limits::CLUSTERS {
                    count.warn(options.tuning, work);
                }
                (count.k, count.grouping, Some(count.evidence))
            }
        };
        let is_thin = chooser.survey.as_ref().is_none_or(Survey::is_thin);
        let leaks = grouping.as_ref().filter(|_| !is_thin).map(|grouping| grouping.leaks.clone());
        let tuned = (!paper).then(|| chooser.tune(k, grouping)).transpose()?;
        if let (Some(estimate), Some(Tuned { spectrum, .. })) = (&mut k_estimate, &tuned)
            && estimate.laplacian_eigenvalues.is_empty()
        {
            (estimate.laplacian_eigenvalues, estimate.gap_ratio) =
                (spectrum.0.clone(), spectrum.gap(k).ratio);
        }

        let (pilot, best) = (chooser.pilot, tuned.as_ref().map(|tuned| &tuned.best));
        let tuned_limit = || best.map(|best| best.degree_limit(&pilot, k, options.method));
        let limit = fixed.or_else(tuned_limit).expect("--tuning paper fixes the radius");
        let candidate = match best.filter(|_| options.method == Method::Sc) {
            None => within(limit, Plain),
            Some(best) if fixed == triable => best.candidate,
            // On so fine a graph the plain operator's eigenvectors sit on the densest spots alone.
            Some(_) => within(limit, Normalised),
        };
        let typical = typical_count(&pilot, limit, best.map(|best| &best.clusters[..]), k);
        let neighbour_share = typical / pilot.points().len() as f64;
        let leaks = leaks.unwrap_or(vec![0.0; k]);
        Ok(Self { leaks, k, limit, candidate, tuned, k_estimate, neighbour_share, pilot })
    }
}

impl Chooser<'_> {
    fn take_survey(&mut self) -> Result<Survey> {
        self.survey.take().map_or_else(|| Survey::new(self.sample, &self.pilot, self.work), Ok)
    }

    /// A graph that the caller chose has the first say.
    fn count(&mut self, bounds: Bounds, tuning: Tuning) -> Result<Count> {
        if self.triable.is_some() {
            let gap = gap::estimate(&self.pilot, self.triable, tuning, self.work)?;
            if (2..=bounds.most).contains(&gap.k) || tuning == Tuning::Paper {
                return Ok(Count::of_gap(gap));
            }
        }
        let survey = self.take_survey()?;
        let count = Count::of_survey(&survey, &self.pilot, bounds, self.work)?;
        self.survey = Some(survey);
        let points = pilot_points(self.sample, Some(count.k))?;
        if points.len() != self.pilot.points().len() {
            self.pilot = Pilot::new(points, self.work)?;
        }
        Ok(count)
    }

    /// Tries the first choice, and looks further only if it is not clean: in thin data at narrower
    /// graphs, which follow shapes, and in other data at the graph of nearest neighbours.
    fn tune(&mut self, k: usize, grouping: Option<Grouping>) -> Result<Tuned> {
        let first = self.triable.map(|limit| within(limit, Normalised));
        let first = first.unwrap_or_else(|| tune::first_choice(&self.pilot, k));
        let opening = tune::attempt(&self.pilot, k, first, self.work)?;
        let spectrum = Spectrum::of_operator(&opening.eigenvalues);
        let is_open = !opening.is_clean && self.triable.is_none();
        let survey = is_open.then(|| self.take_survey()).transpose()?;
        let (pilot, work) = (&self.pilot, self.work);
        let grouping = match (survey.filter(|survey| !survey.is_thin()), grouping) {
            (Some(survey), None) => Grouping::of_count(&survey, k, work)?,
            (survey, grouping) => survey.and(grouping),
        };
        if let Some(Grouping { guide, .. }) = grouping {
            let nearest = Trial::of_survey(pilot, k, guide.assign(pilot.points(), work)?);
            if !opening.holds_against(&nearest) {
                return Ok(Tuned { best: nearest, guide, tried: 2, spectrum });
            }
            return Tuned::on_pilot(opening, pilot, 2, spectrum, work);
        }
        let ladder = match self.triable {
            _ if opening.is_clean => vec![first],
            Some(limit) => vec![first, within(limit, Plain)],
            None => tune::ladder(pilot, k),
        };
        let best = tune::best(pilot, k, opening, &ladder, work)?;
        Tuned::on_pilot(best, pilot, ladder.len(), spectrum, work)
    }
}

impl Tuned {
    fn on_pilot(
        best: Trial,
        pilot: &Pilot,
        tried: usize,
        spectrum: Spectrum,
        work: &Work,
    ) -> Result<Self> {
        Ok(Self {
            guide: Guide::new(pilot.points(), best.clusters.clone(), work)?,
            best,
            tried,
            spectrum,
        })
    }
}
