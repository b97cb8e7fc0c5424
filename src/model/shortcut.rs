//! Labels the easy rows from a few witnesses, and leaves close calls to the plain rule.
//!
//! A panel is a small uniform sample of the inlier landmarks. It decides a row when the witnesses
//! within the radius belong overwhelmingly to one cluster. How overwhelming is set at fit time, on
//! rows that are not landmarks, so that the panel all but always agrees with the plain rule.

use multiversion::multiversion;
use serde::{Deserialize, Serialize};

use crate::graph::{LANES, Lanes, Points};

/// A witness for another cluster cancels this many for the leading one.
const VETO: f32 = 2.0;
/// Witnesses that a typical row has within the radius, for each panel in turn.
const TYPICAL_HITS: [f64; 2] = [10.0, 40.0];
/// A panel, or the cores, may contradict the plain rule on one row in this many.
pub(super) const ERROR_ONE_IN: usize = 5000;
/// The least lead that a panel may accept.
const MIN_LEAD: f32 = 3.0;

#[derive(Default, Serialize, Deserialize)]
pub struct Shortcut(Vec<Panel>);

#[derive(Serialize, Deserialize)]
struct Panel {
    /// The row-major witnesses of each cluster.
    witnesses: Vec<Vec<f32>>,
    /// The lead at which the panel decides.
    min_lead: f32,
}

/// Points with the labels that the plain rule gives them: -1 for an outlier.
#[derive(Clone, Copy)]
pub struct Labelled<'a> {
    pub points: Points<'a>,
    pub labels: &'a [i32],
}

impl Shortcut {
    /// The landmarks that [`Shortcut::calibrate`] may use, when a typical row has `share` of them
    /// as neighbours.
    pub fn witnesses_wanted(share: f64) -> usize {
        (TYPICAL_HITS[TYPICAL_HITS.len() - 1] / share) as usize
    }

    /// Whether this many held-out rows can show how often a shortcut errs.
    pub fn can_calibrate(held_out: usize) -> bool {
        held_out >= ERROR_ONE_IN
    }

    /// `held_out` are the rows that the cores left open, of `total`.
    pub fn calibrate(
        landmarks: Labelled,
        (held_out, total): (Labelled, usize),
        k: usize,
        limit: f32,
        share: f64,
    ) -> Self {
        let mut panels = Vec::new();
        let mut open: Vec<usize> = (0..held_out.labels.len()).collect();
        for size in TYPICAL_HITS.map(|hits| (hits / share) as usize) {
            if size > landmarks.labels.len() {
                break;
            }
            let members = |cluster| (0..size).filter(move |&i| landmarks.labels[i] == cluster);
            let witnesses = (0..k as i32).map(|cluster| landmarks.points.pick(members(cluster)));
            let mut panel = Panel { witnesses: witnesses.collect(), min_lead: MIN_LEAD };
            let leads = leads(&panel, held_out.points, &open, limit);
            let mut wrong: Vec<f32> = (leads.iter().zip(&open))
                .filter(|((cluster, _), row)| *cluster != held_out.labels[**row])
                .map(|((_, lead), _)| *lead)
                .collect();
            wrong.sort_unstable_by(|a, b| b.total_cmp(a));
            if let Some(lead) = wrong.get(total / ERROR_ONE_IN) {
                panel.min_lead = (lead + 1.0).max(MIN_LEAD);
            }
            let undecided = open.iter().zip(&leads).filter(|(_, (_, lead))| *lead < panel.min_lead);
            let undecided: Vec<usize> = undecided.map(|(&row, _)| row).collect();
            // A panel that settles few rows costs more than it saves.
            if undecided.len() * 4 < open.len() * 3 {
                open = undecided;
                panels.push(panel);
            }
        }
        Self(panels)
    }

    /// Writes the cluster of each `open` row that a panel decides, and returns the other rows.
    pub fn decide(
        &self,
        points: Points,
        mut open: Vec<usize>,
        limit: f32,
        clusters: &mut [i32],
    ) -> Vec<usize> {
        for panel in &self.0 {
            let leads = leads(panel, points, &open, limit);
            let mut kept = 0;
            // Without a branch, which would be mispredicted: open rows are overwritten later.
            for (index, (cluster, lead)) in leads.into_iter().enumerate() {
                let row = open[index];
                (clusters[row], open[kept]) = (cluster, row);
                kept += usize::from(lead < panel.min_lead);
            }
            open.truncate(kept);
        }
        open
    }

    pub fn is_valid(&self, k: usize, dims: usize) -> bool {
        self.0.iter().all(|panel| {
            panel.witnesses.len() == k
                && panel.witnesses.iter().all(|w| w.len().is_multiple_of(dims))
        })
    }
}

/// For each of `rows`, the cluster with the most witnesses in range, and its lead over the rest.
#[multiversion(targets("x86_64+avx512f+fma", "x86_64+avx2+fma"))]
fn leads(panel: &Panel, points: Points, rows: &[usize], limit: f32) -> Vec<(i32, f32)> {
    let mut leads = Vec::with_capacity(rows.len());
    let mut lanes = Lanes::new(points.dims);
    for rows in rows.chunks(LANES) {
        lanes.load(points, rows);
        let (mut leader, mut most, mut total) = ([0; LANES], [0f32; LANES], [0f32; LANES]);
        for (cluster, witnesses) in (0..).zip(&panel.witnesses) {
            let mut counts = [0f32; LANES];
            for witness in witnesses.chunks_exact(points.dims) {
                let sums = lanes.squares(witness);
                for lane in 0..LANES {
                    counts[lane] += if sums[lane] < limit { 1.0 } else { 0.0 };
                }
            }
            for lane in 0..LANES {
                leader[lane] = if counts[lane] > most[lane] { cluster } else { leader[lane] };
                most[lane] = if counts[lane] > most[lane] { counts[lane] } else { most[lane] };
                total[lane] += counts[lane];
            }
        }
        let lead = |lane: usize| most[lane] - VETO * (total[lane] - most[lane]);
        leads.extend((0..rows.len()).map(|lane| (leader[lane], lead(lane))));
    }
    leads
}
